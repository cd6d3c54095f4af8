"""Ticks: all that the detector needs to know of market data, once it has been cleaned."""

import numpy as np

from impactwatch.stats.background import DOWN, UP

__all__ = ["BREAK", "DOWN", "FURTHER", "RESTART", "RESUME", "SHIFT", "TICK", "UP"]

# UP and DOWN are prints: the first rise, or fall, of the mid at a timestamp.
FURTHER = 2  # the mid moves again the same way at the same timestamp
SHIFT = 3  # the mid changes, but not by the market's doing: our own move, a venue joins or dies
BREAK = 4  # the market can no longer be seen: a halt, an auction, the close, a feed gap
RESUME = 5  # the first mid, at the start or after a break
RESTART = 6  # a break after which time runs on from an earlier point: the clock was wrong

TICK = np.dtype([("ts", "i8"), ("mid", "f8"), ("slot", "i4"), ("kind", "i1")], align=True)
