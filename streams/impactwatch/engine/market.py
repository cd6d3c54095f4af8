"""All that is known about one symbol at one moment: a function of its ticks alone."""

import numpy as np

from impactwatch.engine.ticks import DOWN, FURTHER, RESUME, SHIFT
from impactwatch.stats import background, prices, resolution, selfcheck
from impactwatch.stats.compiled import Record, compiled
from impactwatch.units import SECOND

MARKET = np.dtype(
    [
        ("trading", "i8"),
        ("session", "i8"),  # counts breaks and resumptions; prices compare only within one
        ("mid", "f8"),
        ("travel", "f8"),  # the sum of the market's moves
        ("variation", "f8"),  # the sum of their squares, netted per second to allow for momentum
        ("move_second", "i8"),
        ("move_in_second", "f8"),
        ("fixed_resolution", "i8"),
        ("clock", resolution.PRINT_CLOCK),
        ("check", selfcheck.SELF_CHECK),
        ("sizes", prices.SIZES),
        ("background", background.BACKGROUND),
    ]
)


@compiled
def print_resolution(market: Record) -> int:
    return int(market.fixed_resolution or max(market.clock.resolution, 1))


@compiled
def modelled_tick(market: Record) -> int:
    """The step of time as the background sees it."""
    return print_resolution(market) if background.models_the_clock(market.background) else 1


@compiled
def apply_tick(market: Record, ts: int, mid: float, kind: int) -> None:
    move, market.mid = mid - market.mid, mid
    if kind <= DOWN:
        _apply_print(market, ts, kind, abs(move))
    if kind <= FURTHER:
        before = market.move_in_second if ts // SECOND == market.move_second else 0.0
        market.move_second, market.move_in_second = ts // SECOND, before + move
        market.travel += move
        market.variation += move * (2 * before + move)
    elif kind != SHIFT:
        market.session += 1
        market.trading = kind == RESUME
        market.check.start = 0
        if kind == RESUME:
            market.clock.ts = ts
            background.resume(market.background, ts)


@compiled
def _apply_print(market: Record, ts: int, direction: int, size: float) -> None:
    resolution.observe_print_time(market.clock, ts)
    tick = modelled_tick(market)
    selfcheck.before_print(market.check, market.background, ts, direction, tick)
    background.observe(market.background, ts, direction, tick)
    selfcheck.after_print(market.check, market.background, ts, direction, tick)
    prices.remember_size(market.sizes, ts, direction, size)
