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
_GROUPS = len(_GROUP_EDGES) - 1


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
    def by_group(outcomes: Outcomes) -> list[Series]:
        group = np.digitize(outcomes.p, _GROUP_EDGES[1:-1])
        usable = np.isfinite(outcomes.p) & sample.matched[:, None]
        return [outcomes.markout(origin, horizon_s, usable & (group == n)) for n in range(_GROUPS)]

    def mean(plus: list[Series], minus: list[Series]) -> Estimate:
        return block_bootstrap(plus, minus, horizon_s=horizon_s)

    reals, placebos, groups = by_group(sample.fills), by_group(sample.placebos), []
    for edges, real, placebo in zip(pairwise(_GROUP_EDGES), reals, placebos, strict=True):
        means = Comparison(mean([real], []), mean([placebo], []), mean([real], [placebo]))
        groups.append(SurpriseGroup(*edges, len(real.ts), len(placebo.ts), means))

    # The other placebos take the fills' mix of groups, or the mix itself would pass for an effect.
    mix = [group.fills for group in groups[1:]]
    others, other_placebos = Series.mixed(reals[1:], mix), Series.mixed(placebos[1:], mix)
    gap = Comparison(
        mean([reals[0]], [others]),
        mean([placebos[0]], [other_placebos]),
        mean([reals[0], other_placebos], [others, placebos[0]]),
    )
    return Linkage(origin, horizon_s, groups, gap)
