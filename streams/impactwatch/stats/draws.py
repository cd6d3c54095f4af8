"""Repeatable stand-ins for random numbers, so that the engine needs no random state."""

import numpy as np

from impactwatch.stats.compiled import compiled


@compiled
def uniform(ts: int, salt: int) -> float:
    """A number in (0, 1) fixed by its arguments: the SplitMix64 finaliser."""
    z = np.uint64(ts) + np.uint64(salt) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
