"""Turn raw market data into ticks, keeping each symbol's clock and trading state."""

import math
from collections.abc import Iterator
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from impactwatch.engine import quotes
from impactwatch.engine.storage import grown
from impactwatch.engine.ticks import BREAK, DOWN, FURTHER, RESTART, RESUME, SHIFT, TICK, UP
from impactwatch.events.prints import MarketStatus, PrintBatch
from impactwatch.settings import DetectorSettings
from impactwatch.stats.compiled import Record, compiled
from impactwatch.units import SECOND, nanoseconds

MAX_ROWS_PER_STEP = 16_384
_MAX_DISORDER_NS = SECOND
_GAP_IN_USUAL_SILENCES = 100
LONGEST_SILENCE_NS = 3600 * SECOND
# The clock is overruled by as many rows in a row as have borne it out since it last jumped.
_FEWEST_ROWS_TO_OVERRULE, _MOST_ROWS_TO_OVERRULE = 8, 10_000
_PRICE_TOLERANCE = 1e-11
_UNSTATED, _OPEN, _GAP = (MarketStatus[name].value for name in ("UNSTATED", "OPEN", "GAP"))

BOOK = np.dtype(
    [
        ("clock", "i8"),  # the latest time believed; 0 before the first record
        ("usual_silence", "f8"),
        ("silences", "i8"),
        ("jump_unconfirmed", "i8"),
        ("rows_since_jump", "i8"),
        ("rows_far_behind", "i8"),
        ("announces_opens", "i8"),
        ("halted", "i8"),
        ("trading", "i8"),
        ("unusable_since", "i8"),
        ("trade_ts", "i8"),
        ("mid", "f8"),
        ("print_ts", "i8", (2,)),
        ("quotes", quotes.QUOTES),
    ]
)


class Books:
    """The books of many symbols. A symbol's slot is its index in `symbols` and in `records`."""

    def __init__(self, settings: DetectorSettings) -> None:
        self.symbols: list[str] = []
        self.slots: dict[str, int] = {}
        self.records = np.zeros(0, BOOK)
        self._min_gap_ns = nanoseconds(settings.min_gap_s)
        self._grid_ns = max(settings.print_resolution_ns, 1)

    def slot(self, symbol: str) -> int:
        if symbol not in self.slots:
            self.slots[symbol] = len(self.symbols)
            self.symbols.append(symbol)
            self.records = grown(self.records, len(self.symbols))
        return self.slots[symbol]

    def ticks(self, batch: PrintBatch) -> NDArray[Any]:
        """The batch as one TICK array."""
        return np.concatenate([np.empty(0, TICK), *(ticks for _, ticks in self.steps(batch))])

    def steps(self, batch: PrintBatch) -> Iterator[tuple[NDArray[np.int32], NDArray[Any]]]:
        """The slot of each row and the ticks, in steps of bounded size. A RESTART begins a step."""
        known = self.slots
        slots = [known[name] if name in known else self.slot(name) for name in batch.symbols]
        slot = np.array(slots, np.int32)[batch.symbol]
        venue = np.array([name_hash(name) for name in batch.venues], np.int64)[batch.venue]
        # The copy gives compiled code one array layout, whatever the source of the columns.
        columns = [
            column if column.flags.carray else column.copy()
            for column in (batch.ts, batch.bid, batch.ask, batch.price, batch.own, batch.status)
        ]
        done = 0
        while done < len(slot):
            end = min(done + MAX_ROWS_PER_STEP, len(slot))
            ticks = np.empty(2 * (end - done), TICK)
            rows = (slot, venue, *columns)
            end, count = _read(
                self.records, rows, done, end, self._min_gap_ns, self._grid_ns, ticks
            )
            yield slot[done:end], ticks[:count]
            done = end


@lru_cache(maxsize=4096)
def name_hash(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(), digest_size=7).digest())


@compiled
def _read(
    books: Any, rows: Any, first: int, end: int, min_gap: int, grid: int, ticks: Any
) -> tuple[int, int]:
    slots, venues, times, bids, asks, prices, owns, statuses = rows
    count = 0
    for row in range(first, end):
        slot, ts, status = slots[row], times[row], statuses[row]
        book = books[slot]
        if grid > 1 and status != _GAP:
            ts -= ts % grid

        if ts >= book.clock - min_gap:
            book.rows_far_behind = 0
        elif book.rows_far_behind < max(book.rows_since_jump, _FEWEST_ROWS_TO_OVERRULE):
            book.rows_far_behind += 1
        elif row > first:
            return row, count
        else:
            _restart(book, ts)
            count += _write(ticks[count], slot, book, RESTART)
        if ts < book.clock - _MAX_DISORDER_NS:
            continue

        if book.clock > 0 and ts - book.clock > _longest_silence(book, min_gap):
            # A gap or one wild timestamp: the next record tells which.
            if status == _UNSTATED and not book.jump_unconfirmed:
                book.jump_unconfirmed = 1
                continue
            count += _write(ticks[count], slot, book, _suspend(book))
        _advance_clock(book, ts, min_gap)

        priced = not (math.isnan(bids[row]) and math.isnan(asks[row]) and math.isnan(prices[row]))
        if not _is_open(book, status, priced):
            kind = _suspend(book)
        elif priced:
            kind = _price(book, venues[row], ts, bids[row], asks[row], prices[row], owns[row])
        else:
            kind = -1
        if book.unusable_since and book.clock - book.unusable_since > min_gap:
            kind = _suspend(book)
        count += _write(ticks[count], slot, book, kind)
    return end, count


@compiled
def _write(tick: Record, slot: int, book: Record, kind: int) -> int:
    """Fill in a tick and count it, unless `kind` is -1 for none."""
    tick.slot, tick.ts, tick.mid, tick.kind = slot, book.clock, book.mid, kind
    return int(kind >= 0)


@compiled
def _longest_silence(book: Record, min_gap: int) -> float:
    """Beyond this, silence is a gap in the feed and not a quiet market."""
    usual = book.usual_silence * _GAP_IN_USUAL_SILENCES if book.silences >= 10 else math.inf
    return max(min(usual, LONGEST_SILENCE_NS), min_gap)


@compiled
def _advance_clock(book: Record, ts: int, min_gap: int) -> None:
    book.jump_unconfirmed = 0
    jumped = ts - book.clock > min_gap
    book.rows_since_jump = 0 if jumped else min(book.rows_since_jump + 1, _MOST_ROWS_TO_OVERRULE)
    if 0 < book.clock < ts:
        silence = min(ts - book.clock, _longest_silence(book, min_gap))
        book.silences += 1
        book.usual_silence += (silence - book.usual_silence) / min(book.silences, 200)
    book.clock = max(book.clock, ts)


@compiled
def _is_open(book: Record, status: int, priced: bool) -> bool:
    """A feed that announces opens is trusted to end its halts; otherwise any price does."""
    if status == _GAP:
        return False
    if status != _UNSTATED:
        book.halted = status != _OPEN
        book.announces_opens |= status == _OPEN
    elif priced and not book.announces_opens:
        book.halted = 0
    return not book.halted


@compiled
def _suspend(book: Record) -> int:
    quotes.clear(book.quotes)
    kind = BREAK if book.trading else -1
    book.trading = book.unusable_since = book.trade_ts = 0
    return kind


@compiled
def _restart(book: Record, ts: int) -> None:
    _suspend(book)
    book.clock, book.rows_far_behind, book.rows_since_jump = ts, 0, 0
    book.print_ts[UP] = book.print_ts[DOWN] = 0


@compiled
def _price(
    book: Record, venue: int, ts: int, bid: float, ask: float, price: float, own: bool
) -> int:
    if math.isnan(bid) and math.isnan(ask):
        # Trades bounce between bid and offer, so they count only where there are no quotes.
        if book.quotes.venues > 0 or ts < book.trade_ts:
            return -1
        book.trade_ts = ts
        return _move(book, price, own)
    if not quotes.store(book.quotes, venue, ts, bid, ask):
        return -1
    mid = quotes.best_mid(book.quotes, ts, book.mid)
    if math.isnan(mid):
        book.unusable_since = book.unusable_since or book.clock
        return -1
    shifted = own or book.quotes.membership_changed != 0
    book.unusable_since = book.quotes.membership_changed = 0
    return _move(book, mid, shifted)


@compiled
def _move(book: Record, mid: float, shifted: bool) -> int:
    if not book.trading:
        book.trading, book.mid = 1, mid
        return RESUME
    change = mid - book.mid
    if abs(change) <= _PRICE_TOLERANCE * max(abs(mid), book.quotes.usual_spread):
        return -1
    book.mid = mid
    if shifted:
        return SHIFT
    direction = UP if change > 0 else DOWN
    if book.print_ts[direction] == book.clock:
        return FURTHER
    book.print_ts[direction] = book.clock
    return direction
