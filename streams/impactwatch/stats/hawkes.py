"""A self- and cross-exciting Hawkes background, learned online.

The intensity of prints in direction d is

    base[d] + sum_k same_k * x[d, k](t) + sum_k other_k * x[1 - d, k](t),
    x[d, k](t) = sum over earlier prints in d of exp(-(t - t_i) / tau_k) / tau_k.

The time constants are fixed, and up and down share the kernels' weights. Online EM learns
them: each print shares its count among the terms in proportion to their intensity, and a
weight is its decayed count over its decayed exposure.

Time is discrete at the clock's resolution. A tick with hazard h shows a print with probability
1 - exp(-h), and a print stands for h / (1 - exp(-h)) arrivals. On a fine clock that is 1.
"""

import math

import numpy as np

from impactwatch.stats.compiled import Record, compiled

TIME_CONSTANTS_NS = 30e3 * 10 ** (np.arange(14) / 2)  # 30 us to 95 s
KERNELS = len(TIME_CONSTANTS_NS)
HALF_LIFE_PRINTS = 500
WARM_UP_PRINTS = 50
WARM_UP_AFTER_BREAK = 20

_RATES = 1 / TIME_CONSTANTS_NS
# A standing pseudo-count: EM multiplies weights, so one that reached zero could never return.
_PRIOR_COUNT = 0.1
_PRIOR_EXPOSURE = 3.0
_PRIOR_BASE_COUNT = 1.0
_SAME, _OTHER = 0, 1

HAWKES = np.dtype(
    [
        ("ts", "i8"),
        ("prints", "i8"),
        ("warm_up_left", "i8"),
        ("resolution", "i8"),
        ("first_kernel", "i8"),  # faster kernels are below the clock's resolution
        ("tick_growth", "f8", (KERNELS,)),
        ("fresh", "f8", (2,)),  # prints at `ts`, which excite only later ticks
        ("level", "f8", (2, KERNELS)),  # tau_k * x[d, k] at `ts`
        ("base", "f8", (2,)),  # prints per nanosecond
        ("base_count", "f8", (2,)),
        ("base_exposure", "f8"),
        ("weight", "f8", (2, KERNELS)),
        ("count", "f8", (2, KERNELS)),
        ("exposure", "f8", (KERNELS,)),
    ]
)


@compiled
def resume(model: Record, ts: int) -> None:
    """Start, or go on after a break. Time stands still in a break, so that it teaches nothing."""
    is_new = model.base_exposure == 0
    model.warm_up_left = WARM_UP_PRINTS if is_new else max(model.warm_up_left, WARM_UP_AFTER_BREAK)
    model.ts = ts


@compiled
def is_ready(model: Record) -> bool:
    return bool(model.warm_up_left == 0)


@compiled
def observe(model: Record, ts: int, direction: int, resolution: int) -> None:
    """Learn from one print, in time independent of how many came before."""
    if resolution != model.resolution:
        _set_resolution(model, resolution)
    if ts > model.ts:
        _advance(model, ts)
    if model.base_exposure > 0:
        _learn(model, direction)
    model.fresh[direction] += 1
    model.prints += 1
    model.warm_up_left = max(model.warm_up_left - 1, 0)


@compiled
def hazard(model: Record, direction: int, start: int, end: int) -> float:
    """The integral of the intensity from `start` to `end`, given no print after `model.ts`."""
    total: float = model.base[direction] * (end - start)
    for k in range(model.first_kernel, KERNELS):
        same = model.level[direction, k] + model.fresh[direction]
        other = model.level[1 - direction, k] + model.fresh[1 - direction]
        mass = model.weight[_SAME, k] * same + model.weight[_OTHER, k] * other
        left = 1 - _spent((start - model.ts) * _RATES[k])
        if left > 0:
            total += mass * left * _spent((end - start) * _RATES[k])
    return total


@compiled
def _spent(x: float) -> float:
    """1 - exp(-x). Most kernels are far slower or faster than a step, and need no exp."""
    if x < 0.02:
        return x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    return 1 - math.exp(-x) if x < 37 else 1.0


@compiled
def _set_resolution(model: Record, resolution: int) -> None:
    model.resolution = resolution
    model.first_kernel = KERNELS - 1
    for k in range(KERNELS - 1, -1, -1):
        if resolution * _RATES[k] < 4:
            model.first_kernel = k
        model.tick_growth[k] = math.expm1(min(resolution * _RATES[k], 4.0))


@compiled
def _advance(model: Record, ts: int) -> None:
    elapsed = ts - model.ts
    model.base_exposure += elapsed
    for k in range(model.first_kernel, KERNELS):
        spent = _spent(elapsed * _RATES[k])
        for direction in range(2):
            level = model.level[direction, k] + model.fresh[direction]
            model.exposure[k] += level * spent
            model.level[direction, k] = level * (1 - spent)
    model.fresh[0] = model.fresh[1] = 0.0
    model.ts = ts


@compiled
def _learn(model: Record, direction: int) -> None:
    first = model.first_kernel
    base_hazard = model.base[direction] * model.resolution
    tick_hazard = base_hazard
    for k in range(first, KERNELS):
        same = model.weight[_SAME, k] * model.level[direction, k]
        other = model.weight[_OTHER, k] * model.level[1 - direction, k]
        tick_hazard += (same + other) * model.tick_growth[k]
    # Arrivals per unit of hazard. A tick is never taken as more than 95% certain to print,
    # or a feed that prints on every tick would drive the weights up without bound.
    share = 1 / _spent(tick_hazard) if tick_hazard > 0 else 0.0
    if tick_hazard > 3:
        share = 3 / tick_hazard

    # The first prints were shared out by weights that knew nothing, so they are forgotten fast.
    kept = 1 - math.log(2) / min(10 + model.prints / 4, HALF_LIFE_PRINTS)
    model.base_exposure *= kept
    for each in range(2):
        earned = base_hazard * share if each == direction else 0.0
        model.base_count[each] = model.base_count[each] * kept + earned
        model.base[each] = (model.base_count[each] + _PRIOR_BASE_COUNT) / model.base_exposure
    for k in range(first, KERNELS):
        model.exposure[k] *= kept
        per_exposure = 1 / (model.exposure[k] + _PRIOR_EXPOSURE)
        for term in range(2):
            level = model.level[direction ^ term, k]
            earned = model.weight[term, k] * level * model.tick_growth[k] * share
            model.count[term, k] = model.count[term, k] * kept + earned
            model.weight[term, k] = (model.count[term, k] + _PRIOR_COUNT) * per_exposure
