"""The interface of a background: how soon would an adverse print have come without our fill?

Compiled code has no virtual calls, so each function here selects the model. A new model adds its
record to BACKGROUND and a branch to each function.
"""

import numpy as np

from impactwatch.stats import hawkes, poisson
from impactwatch.stats.compiled import Record, compiled

UP, DOWN = 0, 1
MODELS = {"hawkes": 0, "poisson": 1}
_POISSON = MODELS["poisson"]

BACKGROUND = np.dtype(
    [("model", "i8"), ("window", "i8"), ("hawkes", hawkes.HAWKES), ("poisson", poisson.POISSON)]
)


@compiled
def models_the_clock(background: Record) -> bool:
    """Whether coarse stamps are allowed for. The paper takes them at face value."""
    return bool(background.model != _POISSON)


@compiled
def resume(background: Record, ts: int) -> None:
    """Trading starts, or restarts after a break."""
    if background.model == _POISSON:
        poisson.resume(background.poisson)
    else:
        hawkes.resume(background.hawkes, ts)


@compiled
def observe(background: Record, ts: int, direction: int, resolution: int) -> None:
    """A print. Times never decrease, and a direction prints at most once per timestamp."""
    if background.model == _POISSON:
        poisson.observe(background.poisson, ts, direction)
    else:
        hawkes.observe(background.hawkes, ts, direction, resolution)


@compiled
def is_ready(background: Record, direction: int) -> bool:
    if background.model == _POISSON:
        return poisson.is_ready(background.poisson, background.window, direction)
    return hawkes.is_ready(background.hawkes)


@compiled
def hazard(background: Record, direction: int, origin: int, start: int, end: int) -> float:
    """The hazard over (start, end], which holds no print, of a wait that began at `origin`.

    Summed from the fill to its answer it gives the p-value, 1 - exp(-hazard).
    """
    if background.model == _POISSON:
        waited, length = start - origin, end - start
        return poisson.hazard(background.poisson, background.window, direction, waited, length)
    return hawkes.hazard(background.hawkes, direction, start, end)
