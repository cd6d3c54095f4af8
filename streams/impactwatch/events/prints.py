"""Market data, held as columns: the `market-prints` topic."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from impactwatch.events import fields


class MarketStatus(IntEnum):
    """A record's `status`. GAP means that the feed lost data, or ends, here."""

    UNSTATED = 0
    OPEN = 1
    HALTED = 2
    AUCTION = 3
    CLOSED = 4
    GAP = 5


STATUS_WORDS = {
    **{status.name.lower(): status for status in MarketStatus if status},
    "trading": MarketStatus.OPEN,
    "halt": MarketStatus.HALTED,
    "heartbeat": MarketStatus.UNSTATED,
}
_PRICE_FIELDS = frozenset({"bid", "ask", "price"})
_HEARTBEAT_FIELDS = frozenset({"symbol", "ts", "venue", "own", "status"})


class Print(NamedTuple):
    """One row: a quote, a trade price, or (with no prices) a heartbeat. NaN is a missing price."""

    symbol: str
    ts: int
    bid: float = math.nan
    ask: float = math.nan
    price: float = math.nan
    venue: str = ""
    own: bool = False
    status: MarketStatus = MarketStatus.UNSTATED

    def to_record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"symbol": self.symbol, "ts": self.ts}
        for name, value in (("bid", self.bid), ("ask", self.ask), ("price", self.price)):
            if not math.isnan(value):
                record[name] = value
        if self.venue:
            record["venue"] = self.venue
        if self.own:
            record["own"] = True
        if self.status:
            record["status"] = MarketStatus(self.status).name.lower()
        return record


def parse_print(record: object) -> Print:
    """Validate one decoded JSON object. Unknown fields beside a price are ignored."""
    if not isinstance(record, dict):
        raise fields.refuse("print", "a JSON object", record)
    if _PRICE_FIELDS.isdisjoint(record) and not _is_heartbeat(record):
        raise fields.refuse("print", "bid and ask, or price, or a heartbeat", sorted(record))
    own = record.get("own")
    if own not in (None, True, False):
        raise fields.refuse("own", "true or false", own)
    stated = record.get("status") not in (None, "")
    return Print(
        fields.text(record, "symbol"),
        fields.timestamp(record),
        fields.optional_number(record, "bid"),
        fields.optional_number(record, "ask"),
        fields.optional_number(record, "price"),
        fields.optional_text(record, "venue") or "",
        bool(own),
        STATUS_WORDS[fields.choice(record, "status", STATUS_WORDS) if stated else "heartbeat"],
    )


def _is_heartbeat(record: fields.Record) -> bool:
    # Stray fields must be explained, or a quote with misnamed prices would pass as a heartbeat.
    return (
        _HEARTBEAT_FIELDS.issuperset(record)
        or "status" in record
        or record.get("heartbeat") is True
        or "heartbeat" in (record.get("type"), record.get("kind"))
    )


@dataclass(frozen=True, slots=True)
class PrintBatch:
    """Rows of `Print` in arrival order. `symbol` and `venue` index `symbols` and `venues`."""

    symbols: Sequence[str]
    venues: Sequence[str]
    symbol: NDArray[np.int32]
    ts: NDArray[np.int64]
    bid: NDArray[np.float64]
    ask: NDArray[np.float64]
    price: NDArray[np.float64]
    venue: NDArray[np.int32]
    own: NDArray[np.bool_]
    status: NDArray[np.int8]

    @classmethod
    def from_columns(
        cls,
        symbols: Sequence[str],
        ts: Any,
        *,
        symbol: Any = 0,
        bid: Any = math.nan,
        ask: Any = math.nan,
        price: Any = math.nan,
        venues: Sequence[str] = ("",),
        venue: Any = 0,
        own: Any = False,
        status: Any = MarketStatus.UNSTATED,
    ) -> Self:
        """Build from valid columns. A single value stands for a constant column."""

        def column(values: Any, dtype: type) -> Any:
            array: Any = np.asarray(values, dtype)
            return array if array.ndim else np.full(len(ts), array)

        return cls(
            symbols,
            venues,
            column(symbol, np.int32),
            column(ts, np.int64),
            column(bid, np.float64),
            column(ask, np.float64),
            column(price, np.float64),
            column(venue, np.int32),
            column(own, np.bool_),
            column(status, np.int8),
        )

    @classmethod
    def from_rows(cls, rows: Iterable[Print]) -> Self:
        columns = list(zip(*rows, strict=True)) or [()] * len(Print._fields)
        symbol, ts, bid, ask, price, venue, own, status = columns
        symbols, symbol_codes = dictionary_encode(symbol)
        venues, venue_codes = dictionary_encode(venue)
        return cls.from_columns(
            symbols,
            ts,
            symbol=symbol_codes,
            bid=bid,
            ask=ask,
            price=price,
            venues=venues,
            venue=venue_codes,
            own=own,
            status=status,
        )

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(self.symbols, self.venues, *(column[rows] for column in self._columns()))

    def rows(self) -> Iterator[Print]:
        for symbol, ts, bid, ask, price, venue, own, status in zip(
            *(column.tolist() for column in self._columns()), strict=True
        ):
            yield Print(self.symbols[symbol], ts, bid, ask, price, self.venues[venue], own, status)

    def _columns(self) -> tuple[NDArray[Any], ...]:
        prices = self.bid, self.ask, self.price
        return self.symbol, self.ts, *prices, self.venue, self.own, self.status


def dictionary_encode(names: Sequence[str]) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct names in order of appearance, and each row's index among them."""
    codes: dict[str, int] = defaultdict(count().__next__)
    column = np.fromiter([codes[name] for name in names], np.int32, len(names))
    return list(codes), column


def end_of_data(last_ts: Mapping[str, int]) -> PrintBatch:
    """Markers that settle whatever still waits, given each symbol's last print or fill time.

    Replay and feed both finish with these, so that every fill gets a score in both.
    """
    return PrintBatch.from_rows(
        Print(symbol, min(ts + 1, fields.MAX_TS - 1), status=MarketStatus.GAP)
        for symbol, ts in sorted(last_ts.items())
    )
