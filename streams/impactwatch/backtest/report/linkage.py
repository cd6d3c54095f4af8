"""Do surprising fills cost more?

Even at random times a fast adverse print goes with a worse markout, for it is itself a price
move. So what counts is the *gap*, the markout of surprising fills less that of the others, in
excess of the same gap at placebo times.
"""

from itertools import pairwise

import msgspec
import numpy as np

from impactwatch.backtest.report.intervals import Estimate, Series, block_bootstrap
from impactwatch.backtest.report.sample import ORIGINS, SURPRISING_P, Origin, Outcomes, Sample

_GROUP_EDGES = (0.0, SURPRISING_P, 0.2, 0.5, 1.0)


class Comparison(msgspec.Struct, frozen=True):
    """In basis points; positive is adverse."""

    fills: Estimate
    placebos: Estimate
    excess: Estimate


class SurpriseGroup(msgspec.Struct, frozen=True):
    p_from: float
    p_to: float
    fills: int
    placebos: int
    markout_bps: Comparison


class Linkage(msgspec.Struct, frozen=True):
    measured_from: Origin
    horizon_s: float
    groups: list[SurpriseGroup]  # the most surprising first
    gap_bps: Comparison


def all_linkages(sample: Sample) -> list[Linkage]:
    return [linkage(sample, origin, h) for origin in ORIGINS for h in sample.horizons_s]


def linkage(sample: Sample, origin: Origin, horizon_s: float) -> Linkage:
    def markouts(outcomes: Outcomes, p_from: float, p_to: float) -> Series:
        within = (outcomes.p >= p_from) & (outcomes.p < (p_to if p_to < 1 else np.inf))
        return outcomes.markout(origin, horizon_s, within & sample.matched[:, None])

    def both(p_from: float, p_to: float) -> tuple[Series, Series]:
        return markouts(sample.fills, p_from, p_to), markouts(sample.placebos, p_from, p_to)

    def estimate(plus: list[Series], minus: list[Series]) -> Estimate:
        return block_bootstrap(plus, minus, horizon_s=horizon_s)

    groups = []
    for edges in pairwise(_GROUP_EDGES):
        real, placebo = both(*edges)
        means = Comparison(
            estimate([real], []), estimate([placebo], []), estimate([real], [placebo])
        )
        groups.append(SurpriseGroup(*edges, len(real.ts), len(placebo.ts), means))
    (fast, fast_placebo), (slow, slow_placebo) = both(0, SURPRISING_P), both(SURPRISING_P, 1)
    gap = Comparison(
        estimate([fast], [slow]),
        estimate([fast_placebo], [slow_placebo]),
        estimate([fast, slow_placebo], [slow, fast_placebo]),
    )
    return Linkage(origin, horizon_s, groups, gap)
