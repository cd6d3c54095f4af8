"""Fisher's method for combining independent p-values."""

import math

from impactwatch.stats.compiled import compiled

_RESCALE_ABOVE = 1e200


@compiled
def fisher_log_p(surprise: float, k: int) -> float:
    """Log of the combined p-value of k p-values, given `surprise` = -sum(ln p).

    Twice the surprise is chi-squared with 2k degrees of freedom, whose tail is
    exp(-s) * sum_{j<k} s^j / j!. Staying in logs keeps it from underflowing.

    >>> round(math.exp(fisher_log_p(-2 * math.log(0.05), 2)), 5)
    0.01748
    """
    series, log_scale = 1.0, 0.0
    one = 1.0
    for j in range(k - 1, 0, -1):
        series = one + series * surprise / j
        if series > _RESCALE_ABOVE:
            log_scale += math.log(series)
            one, series = one / series, 1.0
    return min(math.log(series) + log_scale - surprise, 0.0)
