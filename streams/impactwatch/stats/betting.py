"""Evidence that may be read after every fill: a CUSUM e-detector.

Each fill is a bet that pays `bet(p)`, which averages 1 when p is uniform. The evidence is
E = max(E, 1) * bet. If fills are harmless, E takes at least T fills on average to reach T
(Shin, Ramdas and Rinaldo, arXiv 2203.03532). Anything that only lowers E keeps that guarantee.

The payoff is the likelihood ratio of a leak in which most fills multiply the adverse rate by m:

    0.4 + 0.6 * mean of m (1 - p)^(m - 1) over m = 15, 70, 300.

It never exceeds 78, so at the default threshold no single fill can raise an alarm.
"""

import math

from impactwatch.stats.compiled import compiled

# The payoff is flat above SLOW_P, so a bet is settled once a fast answer is no longer possible.
SLOW_P = 0.3
SLOW_HAZARD = -math.log1p(-SLOW_P)
_STAKE = 0.6
_RATE_MULTIPLES = (15.0, 70.0, 300.0)
_NARROWEST_RANGE = 1e-8


@compiled
def bet(p_low: float, p_high: float) -> float:
    """The mean payoff over a p-value known only to lie in a range.

    A coarse clock gives a range, and so does censoring, where it runs up to 1.

    >>> bet(0.0, 1.0)
    1.0
    >>> round(bet(0.01, 0.01), 1), round(bet(0.5, 1.0), 2)
    (13.0, 0.4)
    """
    if p_low >= SLOW_P:
        p_low, p_high = SLOW_P, 1.0
    p_high = max(p_high, p_low + _NARROWEST_RANGE)
    return (_payoff_below(p_high) - _payoff_below(p_low)) / (p_high - p_low)


@compiled
def _payoff_below(p: float) -> float:
    """The integral of the payoff from 0 to p."""
    fast = min(p, SLOW_P)
    answered = 0.0
    for multiple in _RATE_MULTIPLES:
        answered -= math.expm1(multiple * math.log1p(-fast))
    paid = (1 - _STAKE) * fast + _STAKE * answered / len(_RATE_MULTIPLES)
    return 1 - (1 - paid) * (1 - p) / (1 - SLOW_P) if p > SLOW_P else paid
