"""The paper's background: a locally constant Poisson rate (Zovko, Realtime price impact detection).

With S the sum of the last n durations between adverse prints, the wait d for the next one is
Lomax(n, S), so p = 1 - (S / (S + d))^n. Its cumulative hazard is n ln(1 + d / S).
"""

import math

import numpy as np

from impactwatch.settings.engine import MAX_WINDOW
from impactwatch.stats.compiled import Record, compiled

_RING = MAX_WINDOW + 1

POISSON = np.dtype([("prints", "i8", (2,)), ("times", "i8", (2, _RING))])


@compiled
def resume(model: Record) -> None:
    """Start afresh: a duration across a halt or a night says nothing about the rate."""
    model.prints[0] = model.prints[1] = 0


@compiled
def is_ready(model: Record, window: int, direction: int) -> bool:
    return bool(model.prints[direction] > window)


@compiled
def observe(model: Record, ts: int, direction: int) -> None:
    model.times[direction, model.prints[direction] % _RING] = ts
    model.prints[direction] += 1


@compiled
def hazard(model: Record, window: int, direction: int, waited: int, length: int) -> float:
    """The hazard over `length` more nanoseconds, having `waited` since the fill."""
    newest = model.prints[direction] - 1
    span = (
        model.times[direction, newest % _RING] - model.times[direction, (newest - window) % _RING]
    )
    return window * math.log1p(length / (span + waited))
