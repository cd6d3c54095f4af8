"""A symbol's check on its own background: placebo times should get p < 0.05 one time in twenty.

Most placebos are set just after a print, where real algorithms trade and backgrounds fail.
"""

import math

import numpy as np

from impactwatch.stats import background as backgrounds
from impactwatch.stats.compiled import Record, compiled
from impactwatch.stats.draws import uniform

LEVEL = 0.05
TOLERATED_SHARE = 0.08
HALF_LIFE_PLACEBOS = 350
_FORGET = 0.5 ** (1 / HALF_LIFE_PLACEBOS)
_LEVEL_HAZARD = -math.log1p(-LEVEL)
_CHANCE_PER_PRINT = 0.35
_SOONEST_NS, _LATEST_NS = 3e5, 3e8
_MIN_PLACEBOS = 50
_STANDARD_ERRORS_TO_FAIL = 3.0

SELF_CHECK = np.dtype(
    [
        ("start", "i8"),  # of the open placebo; 0 when there is none
        ("reached", "i8"),
        ("direction", "i8"),
        ("hazard", "f8"),
        ("tick_hazard", "f8"),
        ("placebos", "i8"),
        ("weight", "f8"),
        ("surprising", "f8"),
        ("failing", "i8"),
    ]
)


@compiled
def surprising_share(check: Record) -> float:
    return float(check.surprising / check.weight) if check.weight else 0.0


@compiled
def before_print(check: Record, background: Record, ts: int, direction: int, tick: int) -> None:
    """Carry the open placebo up to a print that the background has not yet seen."""
    if check.start == 0 or ts <= check.start:
        return
    if ts > check.reached:
        adverse, tick_start = check.direction, max(ts - tick, check.reached)
        check.hazard += backgrounds.hazard(background, adverse, check.start, check.reached, ts)
        check.tick_hazard = 0.0
        if check.hazard > _LEVEL_HAZARD and tick > 1:
            check.tick_hazard = backgrounds.hazard(background, adverse, check.start, tick_start, ts)
        check.reached = ts
    p_low = -math.expm1(check.tick_hazard - check.hazard)
    if p_low >= LEVEL:
        _record(check, 0.0)
    elif direction == check.direction:
        p_high = -math.expm1(-check.hazard)
        _record(check, 1.0 if p_high <= LEVEL else (LEVEL - p_low) / (p_high - p_low))


@compiled
def after_print(check: Record, background: Record, ts: int, direction: int, tick: int) -> None:
    """Now and then, open a placebo: twice as often chasing the print as fading it."""
    if check.start != 0 or uniform(ts, 1) > _CHANCE_PER_PRINT:
        return
    check.direction = direction if uniform(ts, 2) < 2 / 3 else 1 - direction
    if backgrounds.is_ready(background, check.direction):
        delay = int(_SOONEST_NS * (_LATEST_NS / _SOONEST_NS) ** uniform(ts, 3))
        check.start = check.reached = ts + delay // tick * tick
        check.hazard = 0.0


@compiled
def _record(check: Record, surprising: float) -> None:
    check.start = 0
    check.placebos += 1
    check.weight = check.weight * _FORGET + 1
    check.surprising = check.surprising * _FORGET + surprising
    excess = surprising_share(check) - TOLERATED_SHARE
    standard_error = math.sqrt(TOLERATED_SHARE * (1 - TOLERATED_SHARE) / check.weight)
    if excess <= 0:
        check.failing = 0
    elif excess > _STANDARD_ERRORS_TO_FAIL * standard_error and check.placebos >= _MIN_PLACEBOS:
        check.failing = 1
