"""Rows as prints, and a whole input of prints that can be read again and again in time order."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from impactwatch.backtest.readers.columns import require
from impactwatch.backtest.readers.numbers import Numbers
from impactwatch.backtest.readers.ordering import in_time_order
from impactwatch.backtest.readers.rows import Rows, one_of, optional_name
from impactwatch.backtest.readers.source import Source, Warn
from impactwatch.backtest.readers.symbols import read_symbols
from impactwatch.backtest.readers.times import read_times
from impactwatch.events.prints import STATUS_WORDS, PrintBatch

MAX_ROWS_KEPT = 3_000_000  # about 130 MB; a longer input is read anew each time

_PRICES = ("bid", "ask", "price")
_own = one_of(
    dict.fromkeys(("true", "t", "yes", "y", "1"), True)
    | dict.fromkeys(("false", "f", "no", "n", "0"), False),
    "true or false",
)
_status = one_of(STATUS_WORDS, "one of " + ", ".join(STATUS_WORDS))


class Prints:
    """Time-sorted batches. A first pass checks every row and measures the disorder."""

    def __init__(self, read: Callable[[Source], Iterable[Rows]], source: Source, warn: Warn):
        self.count = 0
        self.spans: dict[str, tuple[int, int]] = {}  # each symbol's first and last time
        self._read = read
        self._source = source
        self._starts: list[int] = []
        self._kept: list[PrintBatch] | None = []
        for batch in _batches(read(source)):
            self._survey(batch)
        source.finish(self.count, warn)
        self.refused = source.refused

    def __iter__(self) -> Iterator[PrintBatch]:
        return in_time_order(self._read_again() if self._kept is None else self._kept, self._starts)

    def _survey(self, batch: PrintBatch) -> None:
        self.count += len(batch)
        self._starts.append(int(batch.ts.min()))
        if self._kept is not None and self.count <= MAX_ROWS_KEPT:
            self._kept.append(batch)
        else:
            self._kept = None
        for symbol, (first, last) in batch_spans(batch).items():
            known = self.spans.get(symbol, (first, last))
            self.spans[symbol] = min(known[0], first), max(known[1], last)

    def _read_again(self) -> Iterator[PrintBatch]:
        # A recorder may have added rows since the first pass; only those surveyed are given.
        source, left = Source(self._source.name, self._source.options), self.count
        for start, batch in zip(self._starts, _batches(self._read(source)), strict=False):
            batch = batch[:left]
            if batch.ts.min() != start:
                break
            left -= len(batch)
            yield batch
        if left:
            raise source.error("changed while it was being read")


def batch_spans(batch: PrintBatch) -> dict[str, tuple[int, int]]:
    first = np.full(len(batch.symbols), np.iinfo(np.int64).max)
    last = np.zeros(len(batch.symbols), np.int64)
    np.minimum.at(first, batch.symbol, batch.ts)
    np.maximum.at(last, batch.symbol, batch.ts)
    return {batch.symbols[i]: (int(first[i]), int(last[i])) for i in np.flatnonzero(last)}


class _Names:
    """Codes that hold for a whole input, so that its batches can be joined."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._codes)

    def encode(self, names: Sequence[str | None], rows: NDArray[np.int32]) -> NDArray[np.int32]:
        codes = np.zeros(len(names), np.int32)
        for used in np.flatnonzero(np.bincount(rows)):
            codes[used] = self._codes.setdefault(names[used] or "", len(self._codes))
        return codes[rows]


def _batches(chunks: Iterable[Rows]) -> Iterator[PrintBatch]:
    numbers, symbols, venues = Numbers(), _Names(), _Names()
    for index, rows in enumerate(chunks):
        require(rows, "ts")
        # In JSON the columns vary, and a later run may hold heartbeats alone.
        if not index and ("price" not in rows or ("bid" in rows) != ("ask" in rows)):
            require(rows, "bid", "ask")
        ts = read_times(rows)
        symbol_names, symbol = read_symbols(rows)
        bid, ask, price = numbers.read(rows, _PRICES)
        venue_names, venue = rows.parse("venue", optional_name)
        own, status = rows.array("own", _own, np.bool_), rows.array("status", _status, np.int8)
        good = rows.good
        symbol = symbols.encode(symbol_names, symbol[good])
        venue = venues.encode(venue_names, venue[good])
        if good.any():
            columns = ts[good], bid[good], ask[good], price[good], venue, own[good], status[good]
            yield PrintBatch(list(symbols), list(venues), symbol, *columns)
