"""How the p-values are spread: evenly at placebo times, if the model fits."""

import msgspec
import numpy as np

from impactwatch.backtest.report.intervals import Estimate, Series, block_bootstrap
from impactwatch.backtest.report.sample import PRIMARY_HORIZON_S, Outcomes, Sample

_BINS = 20


class Spread(msgspec.Struct, frozen=True):
    count: int
    surprising_share: Estimate
    histogram: list[float]  # the share in each twentieth of 0 to 1


class Calibration(msgspec.Struct, frozen=True):
    placebos: dict[str, Spread]  # by model
    fills: Spread
    excess_share: Estimate  # of surprising fills, over placebos under the same model


def calibration(sample: Sample) -> Calibration:
    def share(plus: Series, *minus: Series) -> Estimate:
        return block_bootstrap([plus], minus, horizon_s=PRIMARY_HORIZON_S)

    def spread(outcomes: Outcomes) -> Spread:
        known = np.isfinite(outcomes.p)
        p, estimate = outcomes.p[known], share(outcomes.surprising(known))
        if estimate.low is not None and estimate.high is not None:
            estimate = Estimate(estimate.value, max(estimate.low, 0.0), min(estimate.high, 1.0))
        counts, _ = np.histogram(p, _BINS, (0, 1))
        return Spread(len(p), estimate, (counts / max(len(p), 1)).tolist())

    return Calibration(
        {model: spread(outcomes) for model, outcomes in sample.by_model.items()},
        spread(sample.fills),
        share(sample.fills.surprising(sample.matched), sample.placebos.surprising(sample.matched)),
    )
