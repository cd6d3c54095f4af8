"""A fill's trial: how soon did an adverse print follow it, against how soon one was due?"""

import math
from enum import IntEnum
from typing import Any

import msgspec
import numpy as np

from impactwatch.engine.history import BLOCK_TICKS, block_of, first_tick_from, rebuild_market
from impactwatch.engine.market import apply_tick, modelled_tick, print_resolution
from impactwatch.engine.ticks import BREAK, DOWN, FURTHER
from impactwatch.stats import background, betting, prices
from impactwatch.stats.compiled import Record, compiled
from impactwatch.stats.draws import uniform
from impactwatch.units import MICROSECOND

# A trial is censored after this many ticks, so that the history always outlasts it.
MAX_TRIAL_TICKS = 4096
_FINE_CLOCK_NS = MICROSECOND


class Outcome(IntEnum):
    OPEN = 0
    SCORED = 1
    CENSORED = 2
    WARMING_UP = 3
    INTERRUPTED = 4
    NO_MARKET = 5
    LATE = 6


class Result(msgspec.Struct, frozen=True, gc=False):
    outcome: int
    start: int  # only prints after this could answer
    end: int  # the answer, or the censoring
    bet_end: int  # when the bet was settled, which frees the scope for its next fill
    print_resolution: int
    session: int
    calibrated: int
    p_value: float
    timing_p: float
    size_p: float
    bet: float
    mid: float
    move: float
    # The market's travel and variation, before and after the moves that may be the fill's own.
    travel_before: float
    variation_before: float
    travel_after: float
    variation_after: float


QUESTION = np.dtype(
    [
        (name, "i8")
        for name in ("slot", "ts", "direction", "resolution", "may_move_the_price", "salt")
    ]
)
RESULT = np.dtype(list(Result.__annotations__.items()))


@compiled
def run_trials(
    tapes: Any, blocks: Any, books: Any, rules: Any, questions: Any, results: Any, scratch: Any
) -> None:
    """`rules` is (horizon, guard, joint). An outcome that later ticks could change is OPEN."""
    for n in range(len(questions)):
        fill, result = questions[n], results[n]
        tape, clock = tapes[fill.slot], books[fill.slot].clock
        result.start = result.end = fill.ts
        if fill.ts <= tape.forgotten_ts:
            result.outcome = Outcome.LATE.value
        elif fill.ts < clock:
            result.outcome = _run(tape, blocks, clock, rules, fill, result, scratch).value


@compiled
def _run(
    tape: Record, blocks: Any, clock: int, rules: Any, fill: Record, result: Record, scratch: Any
) -> Outcome:
    horizon, guard, joint = rules
    index = first_tick_from(tape, blocks, fill.ts)
    limit = index + MAX_TRIAL_TICKS
    market = rebuild_market(tape, blocks, index, scratch)
    result.travel_before, result.variation_before = market.travel, market.variation

    index = _skip_to(tape, blocks, index, limit, fill.ts, market, _own_direction(fill, market))
    result.print_resolution = print_resolution(market)
    if not market.trading:
        return Outcome.NO_MARKET
    result.mid, result.session, result.calibrated = (
        market.mid,
        market.session,
        1 - market.check.failing,
    )
    if not background.is_ready(market.background, fill.direction):
        return Outcome.WARMING_UP

    # A coarse stamp only bounds the fill's time, so whatever printed within it may have led it.
    blur = fill.resolution - result.print_resolution
    result.start += guard + (max(blur, 0) if background.models_the_clock(market.background) else 0)
    index = _skip_to(tape, blocks, index, limit, result.start, market, -1)
    if market.session != result.session:
        return Outcome.INTERRUPTED
    result.travel_after, result.variation_after = market.travel, market.variation
    return _wait_for_answer(tape, blocks, clock, index, limit, horizon, joint, fill, market, result)


@compiled
def _own_direction(fill: Record, market: Record) -> int:
    """The direction of a print at the fill's timestamp that must not excite its background.

    On a coarse clock such a print is as likely to be what the fill was chasing.
    """
    coarse = max(print_resolution(market), fill.resolution) > _FINE_CLOCK_NS
    if background.models_the_clock(market.background) and (coarse or not fill.may_move_the_price):
        return -1
    return int(fill.direction)


@compiled
def _skip_to(
    tape: Record, blocks: Any, index: int, limit: int, ts: int, market: Record, own: int
) -> int:
    """Apply the ticks up to `ts`, which cannot answer the fill."""
    while index < min(tape.end, limit):
        block, i = block_of(tape, blocks, index), index % BLOCK_TICKS
        if block.ts[i] > ts:
            break
        kind = FURTHER if block.kind[i] == own else block.kind[i]
        apply_tick(market, block.ts[i], block.mid[i], kind)
        index += 1
    return index


@compiled
def _wait_for_answer(
    tape: Record,
    blocks: Any,
    clock: int,
    index: int,
    limit: int,
    horizon: int,
    joint: bool,
    fill: Record,
    market: Record,
    result: Record,
) -> Outcome:
    model, adverse, tick = market.background, fill.direction, modelled_tick(market)
    origin = reached = result.start - (result.start - market.clock.ts) % tick
    deadline = result.start + horizon
    hazard = tick_hazard = 0.0
    result.bet_end = 0
    while True:
        kind, ts, mid = -1, deadline, 0.0
        if index == limit:
            ts = reached
        elif index < tape.end:
            block, i = block_of(tape, blocks, index), index % BLOCK_TICKS
            if block.ts[i] <= deadline:
                kind, ts, mid = block.kind[i], block.ts[i], block.mid[i]
        elif clock <= deadline:
            return Outcome.OPEN
        if kind >= BREAK:
            result.end = ts
            return Outcome.INTERRUPTED

        if kind <= DOWN and ts > reached:
            step = background.hazard(model, adverse, origin, reached, ts)
            if hazard < betting.SLOW_HAZARD <= hazard + step:
                needed = betting.SLOW_HAZARD - hazard
                result.bet_end = _time_to_reach(needed, model, adverse, origin, reached, horizon)
            if tick > 1:
                tick_hazard = background.hazard(model, adverse, origin, max(ts - tick, reached), ts)
            hazard, reached = hazard + step, ts
        if kind in (-1, adverse):
            break
        apply_tick(market, ts, mid, kind)
        index += 1

    result.end = max(ts, result.start)
    if joint or not 0 < result.bet_end < result.end:
        result.bet_end = result.end
    if kind == -1:
        result.p_value = result.timing_p = 1.0
        result.bet = betting.bet(1.0 if joint else -math.expm1(-hazard), 1.0)
        return Outcome.CENSORED
    result.move = abs(mid - market.mid)
    _score(hazard - tick_hazard, hazard, joint, fill, market, result)
    return Outcome.SCORED


@compiled
def _time_to_reach(
    needed: float, model: Record, direction: int, origin: int, start: int, longest: int
) -> int:
    """A time, at most a tenth too late, by which `needed` more hazard has passed.

    The search ignores when the next print really came, or the choice of which fills count
    would depend on their own future.
    """
    low, high = 1.0, float(longest)
    for _ in range(8):
        middle = math.sqrt(low * high)
        if background.hazard(model, direction, origin, start, start + int(middle)) < needed:
            low = middle
        else:
            high = middle
    return start + int(high)


@compiled
def _score(
    least: float, most: float, joint: bool, fill: Record, market: Record, result: Record
) -> None:
    """The answer came somewhere within a tick, after a hazard between `least` and `most`."""
    p_low, p_high = -math.expm1(-max(least, 0.0)), -math.expm1(-most)
    salt = fill.salt + 2 * fill.direction
    result.timing_p = p_low + uniform(fill.ts, salt) * (p_high - p_low)
    tie_break = uniform(fill.ts, salt + 1)
    result.size_p = prices.size_p(market.sizes, result.end, fill.direction, result.move, tie_break)
    if joint:
        result.p_value = p_low = p_high = prices.joint_p(result.timing_p, result.size_p)
    else:
        result.p_value = result.timing_p
    result.bet = betting.bet(p_low, p_high)
