"""Evidence that may be read after every fill: a CUSUM e-detector.

Each fill is a bet that pays `bet(p)`, which averages 1 when p is uniform. The evidence is
E = max(E, 1) * bet. If fills are harmless, E takes at least T fills on average to reach T
(Shin, Ramdas and Rinaldo, arXiv 2203.03532). Anything that only lowers E keeps that guarantee.
"""

import math

from impactwatch.stats.compiled import compiled

# The bet is flat below SHARPEST_P, so that no single fill can raise an alarm, and above
# SLOW_P, so that a bet is settled as soon as a fast answer is no longer possible.
SHARPEST_P = 1e-3
SLOW_P = 0.35
SLOW_HAZARD = -math.log1p(-SLOW_P)
_STAKE = 0.7
_POWERS = (0.1, 0.2, 0.35, 0.5, 0.7)


@compiled
def bet(p_low: float, p_high: float) -> float:
    """The mean payoff over a p-value known only to lie in a range.

    A coarse clock gives a range, and so does censoring, where it runs up to 1.

    >>> bet(0.0, 1.0)
    1.0
    >>> round(bet(0.01, 0.01), 1), round(bet(0.5, 1.0), 2)
    (5.6, 0.66)
    """
    p_low = max(min(p_low, p_high * (1 - 1e-6)), 0.0)
    if p_high <= SHARPEST_P:
        p_low, p_high = 0.0, SHARPEST_P
    elif p_low >= SLOW_P:
        p_low, p_high = SLOW_P, 1.0
    return (_payoff_below(p_high) - _payoff_below(p_low)) / (p_high - p_low)


@compiled
def _payoff_below(p: float) -> float:
    """The integral of the payoff from 0 to p."""
    curved = min(max(p, SHARPEST_P), SLOW_P)
    mixture = 0.0
    for power in _POWERS:
        mixture += curved**power
    paid = (1 - _STAKE) * curved + _STAKE * mixture / len(_POWERS)
    if p < SHARPEST_P:
        return paid * p / SHARPEST_P
    return 1 - (1 - paid) * (1 - p) / (1 - SLOW_P) if p > SLOW_P else paid
