"""From prints and fills to every figure of the report."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import msgspec

from impactwatch.backtest.report.calibration import Calibration, calibration
from impactwatch.backtest.report.ledger import settle
from impactwatch.backtest.report.linkage import Linkage, all_linkages
from impactwatch.backtest.report.power import FillsNeeded, fills_needed
from impactwatch.backtest.report.rankings import Ranked, rankings
from impactwatch.backtest.report.recording import Recording
from impactwatch.backtest.report.sample import draw_sample
from impactwatch.backtest.report.story import Story, stories
from impactwatch.backtest.report.summary import Summary, summary
from impactwatch.backtest.report.trial import Trial, trial
from impactwatch.backtest.report.verdict import Verdict, verdict
from impactwatch.events.fills import Fill
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import DetectorSettings, Settings

Prints = TypeVar("Prints", bound=Iterable[PrintBatch])


class Report(msgspec.Struct, frozen=True):
    verdict: Verdict
    summary: Summary
    stories: list[Story]
    rankings: dict[str, list[Ranked]]
    calibration: Calibration
    linkage: list[Linkage]
    fills_needed: list[FillsNeeded]
    trial: Trial | None
    detector: DetectorSettings
    schema_version: int = 1

    def to_json(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"


def build_report(
    prints: Prints,
    fills: Sequence[Fill],
    settings: Settings,
    warnings: Sequence[str] = (),
    progress: Callable[[Prints, str], Iterable[PrintBatch]] = lambda prints, _: prints,
) -> Report:
    """Both inputs are in time order, and `prints` is read twice. `warnings` join its own.

    `progress` wraps each reading of the prints, and is told what it is for.
    """
    if iter(prints) is prints:
        raise TypeError("prints is read twice, so it cannot be an iterator")
    ledger = settle(fills)
    recording = Recording(progress(prints, "replaying"), fills, settings)
    sample = draw_sample(progress(prints, "placebos"), ledger.fills, recording, settings.detector)
    linkage, spreads = all_linkages(sample), calibration(sample)
    return Report(
        verdict(linkage, spreads),
        summary(ledger, recording, sample, list(warnings)),
        stories(ledger.fills, recording),
        rankings(sample),
        spreads,
        linkage,
        fills_needed(sample),
        trial(ledger.fills.values(), recording.tapes, settings.controller),
        settings.detector,
    )
