"""Markouts wait for their horizons here, apart from scores, so that they never delay one."""

import math
from bisect import bisect_left, insort
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from impactwatch.engine.tickets import Ticket
from impactwatch.engine.trial import Result
from impactwatch.events.fills import Side
from impactwatch.events.outputs import SCHEMA_VERSION, Markout

MAX_FILLS_PER_PERIOD = 1000


class Awaited(NamedTuple):
    fill_ts: int
    score_id: str
    session: int
    fill_id: str
    side: Side
    mid: float
    price: float


class MarkoutQueue(msgspec.Struct):
    """One symbol's fills, in time order for each horizon."""

    waiting: list[list[Awaited]] = []
    period: int = 0
    fills_in_period: int = 0

    def has_room(self, fill_ts: int, longest_horizon_ns: int) -> bool:
        """Bound the queue by a rule that looks at fills alone, and so is repeatable."""
        if fill_ts // longest_horizon_ns != self.period:
            self.period, self.fills_in_period = fill_ts // longest_horizon_ns, 0
        self.fills_in_period += 1
        return self.fills_in_period <= MAX_FILLS_PER_PERIOD

    def add(self, ticket: Ticket, result: Result) -> None:
        fill = ticket.fill
        price = math.nan if fill.price is None else fill.price
        awaited = Awaited(
            fill.ts, ticket.id, result.session, fill.fill_id, fill.side, result.mid, price
        )
        for queue in self.waiting:
            if queue and queue[-1].fill_ts >= fill.ts:
                insort(queue, awaited)
            else:
                queue.append(awaited)

    def take_due(self, horizon: int, filled_before: int) -> list[Awaited]:
        queue = self.waiting[horizon]
        due = queue[: bisect_left(queue, (filled_before,))]
        del queue[: len(due)]
        return due

    def next_due(self, horizons_ns: list[int]) -> list[int]:
        pairs = zip(self.waiting, horizons_ns, strict=True)
        return [queue[0].fill_ts + horizon for queue, horizon in pairs if queue]


def markout_events(
    symbols: list[str], fills: list[Awaited], mids: NDArray[np.float64], horizon_ns: int
) -> list[Markout]:
    """A mid is NaN where trading broke off before the horizon, which gives null markouts."""
    times, score_ids, _, fill_ids, sides, *references = zip(*fills, strict=True)
    signs = np.where([side == "buy" for side in sides], 1e4, -1e4)
    with np.errstate(all="ignore"):
        bps = signs * (mids - references) / np.abs(references)
    from_mids, from_prices = np.where(np.isfinite(bps), bps, np.array(None)).tolist()
    suffix = f"-markout{horizon_ns}"
    return [
        {
            "type": "markout",
            "schema_version": SCHEMA_VERSION,
            "id": score_id + suffix,
            "ts": ts + horizon_ns,
            "fill_id": fill_id,
            "score_id": score_id,
            "symbol": symbol,
            "side": side,
            "horizon_ns": horizon_ns,
            "markout_bps": from_mid,
            "from_price_bps": from_price,
        }
        for symbol, ts, score_id, fill_id, side, from_mid, from_price in zip(
            symbols, times, score_ids, fill_ids, sides, from_mids, from_prices, strict=True
        )
    ]
