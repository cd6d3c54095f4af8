"""The price axis: how large a print is, and the joint fast-and-large test."""

import math

import numpy as np

from impactwatch.stats.compiled import Record, compiled

RECENT_SIZES = 128
_TIE = 1e-4

SIZES = np.dtype([("seen", "i8"), ("recent", "f4", (RECENT_SIZES,))])


@compiled
def remember_size(sizes: Record, size: float) -> None:
    sizes.recent[sizes.seen % RECENT_SIZES] = size
    sizes.seen += 1


@compiled
def size_p(sizes: Record, size: float, draw: float) -> float:
    """A conformal p-value: the rank of `size` among recent prints, with ties broken by `draw`."""
    known = min(sizes.seen, RECENT_SIZES)
    larger, tied = 0, 1
    for i in range(known):
        larger += sizes.recent[i] > size * (1 + _TIE)
        tied += abs(sizes.recent[i] - size) <= size * _TIE
    return float((larger + draw * tied) / (known + 1))


@compiled
def joint_p(timing_p: float, size_p: float) -> float:
    """Fisher's method on the two axes: the chance of a product this small.

    >>> round(joint_p(0.05, 0.05), 5)
    0.01748
    """
    product = timing_p * size_p
    return min(product * (1 - math.log(product)), 1.0)
