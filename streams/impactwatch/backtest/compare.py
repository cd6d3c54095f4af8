"""One input under several settings, in a single pass over it."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from statistics import fmean
from typing import NamedTuple

from impactwatch.backtest.merge import merge
from impactwatch.backtest.tally import Tally
from impactwatch.engine.pipeline import Pipeline
from impactwatch.errors import SettingsError
from impactwatch.events.fills import Fill
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import Settings

MAX_VARIANTS = 64
BOTH_MODELS = {"detector.model": ("hawkes", "poisson")}

Choices = Mapping[str, Sequence[object]]  # section.key -> the values to try


class Variant(NamedTuple):
    values: dict[str, object]  # of the keys that vary; None where one has no effect
    settings: Settings


class Outcome(NamedTuple):
    """What one variant made of the input."""

    fills: int
    p_values: int
    share_below_5pct: float | None
    placebo_share_below_5pct: float | None  # the mean over the self-check's reports
    slow_downs: int
    speed_ups: int
    slow_downs_per_1000_fills: float | None


def variants(base: Settings, choices: Choices) -> list[Variant]:
    """Every combination, except those that differ only in a window that their model ignores.

    >>> choices = {**BOTH_MODELS, "detector.window": (5, 20)}
    >>> [tuple(variant.values.values()) for variant in variants(Settings(), choices)]
    [('hawkes', None), ('poisson', 5), ('poisson', 20)]
    """
    if not 0 < (count := prod(map(len, choices.values()))) <= MAX_VARIANTS:
        raise SettingsError(f"expected 1 to {MAX_VARIANTS} combinations of settings, got {count}")
    distinct: dict[Settings, Variant] = {}
    for combination in product(*choices.values()):
        settings = base.with_values(dict(zip(choices, combination, strict=True)), "the comparison")
        values = {key: _value(settings, key) for key in choices}
        if "detector.window" in values and settings.detector.model != "poisson":
            values["detector.window"] = None
            settings = settings.with_values({"detector.window": base.detector.window})
        distinct.setdefault(settings, Variant(values, settings))
    return list(distinct.values())


def compare(
    prints: Iterable[PrintBatch], fills: Sequence[Fill], tried: Sequence[Variant]
) -> list[dict[str, object]]:
    """One row for each variant: the values that it tries, then the fields of its Outcome."""
    runs = [(Pipeline(variant.settings), Tally()) for variant in tried]
    for step in merge(prints, fills):
        for pipeline, tally in runs:
            tally.add(step.through(pipeline))
    return [
        variant.values | _outcome(tally)._asdict()
        for variant, (_, tally) in zip(tried, runs, strict=True)
    ]


def _value(settings: Settings, key: str) -> object:
    section, name = key.split(".")
    if section not in ("detector", "controller"):
        raise SettingsError(f"{key} has no effect on a replay; vary a detector or controller key")
    return getattr(getattr(settings, section), name)


def _outcome(tally: Tally) -> Outcome:
    fills, slow_downs = tally.statuses.total(), tally.verdicts["slow_down"]
    return Outcome(
        fills,
        tally.p_values,
        tally.surprising_share,
        fmean(tally.placebo_shares) if tally.placebo_shares else None,
        slow_downs,
        tally.verdicts["speed_up"],
        1000 * slow_downs / fills if fills else None,
    )
