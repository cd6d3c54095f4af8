"""Prints and fills merged in time, as the steps that both replay and feed take."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from impactwatch.events.fields import MAX_TS
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import OutputEvent
from impactwatch.events.prints import MarketStatus, Print, PrintBatch, end_of_data
from impactwatch.units import SECOND

if TYPE_CHECKING:
    from impactwatch.engine.pipeline import Pipeline

STEP_FILLS = 500
_LONGEST_LULL = 30 * SECOND


class Step(NamedTuple):
    """Give the fills first, then the prints. Either may be empty."""

    fills: Sequence[Fill]
    prints: PrintBatch

    def through(self, pipeline: "Pipeline") -> list[OutputEvent]:
        return [*pipeline.add_fills(self.fills), *pipeline.add_prints(self.prints)]


def merge(prints: Iterable[PrintBatch], fills: Sequence[Fill]) -> Iterator[Step]:
    """Both inputs must be in time order. The last step settles every fill that still waits.

    The engine holds only so many fills that wait for prints, so a symbol whose fills run far
    ahead of its prints gets a marker: a heartbeat in a lull, and a gap after a longer silence.
    """
    last_print: dict[str, int] = {}
    last_fill: dict[str, int] = {}
    ahead: Counter[str] = Counter()
    for step in _interleaved(prints, fills):
        yield step
        for symbol, (_, ts) in time_spans(step.prints).items():
            last_print[symbol] = ts
            if ts > last_fill.get(symbol, 0):
                del ahead[symbol]
        for fill in step.fills:
            last_fill[fill.symbol] = fill.ts
            ahead[fill.symbol] += fill.ts >= last_print.get(fill.symbol, 0)
        if crowded := [symbol for symbol, count in ahead.items() if count >= STEP_FILLS]:
            yield Step([], _markers(crowded, step, last_print))
            for symbol in crowded:
                del ahead[symbol]
    for symbol, ts in last_fill.items():
        last_print[symbol] = max(ts, last_print.get(symbol, 0))
    yield Step([], end_of_data(last_print))


def time_spans(batch: PrintBatch) -> dict[str, tuple[int, int]]:
    """The first and last time of each symbol that has rows."""
    first, last = np.full(len(batch.symbols), MAX_TS), np.zeros(len(batch.symbols), np.int64)
    np.minimum.at(first, batch.symbol, batch.ts)
    np.maximum.at(last, batch.symbol, batch.ts)
    spans = zip(batch.symbols, first.tolist(), last.tolist(), strict=True)
    return {symbol: (start, end) for symbol, start, end in spans if end}


def _interleaved(prints: Iterable[PrintBatch], fills: Sequence[Fill]) -> Iterator[Step]:
    given = 0
    for batch in prints:
        while len(batch):
            due = bisect_right(fills, batch.ts[-1], given, key=attrgetter("ts"))
            end = min(due, given + STEP_FILLS)
            cut = len(batch) if end == due else batch.ts.searchsorted(fills[end].ts)
            yield Step(fills[given:end], batch[:cut])
            given, batch = end, batch[cut:]
    for start in range(given, len(fills), STEP_FILLS):
        yield Step(fills[start : start + STEP_FILLS], PrintBatch.from_rows([]))


def _markers(symbols: list[str], after: Step, last_print: dict[str, int]) -> PrintBatch:
    now = max([*after.prints.ts[-1:].tolist(), *(fill.ts for fill in after.fills[-1:])])
    silent = {symbol for symbol in symbols if now - last_print.get(symbol, 0) > _LONGEST_LULL}
    return PrintBatch.from_rows(
        Print(symbol, now, status=MarketStatus.GAP if symbol in silent else MarketStatus.UNSTATED)
        for symbol in symbols
    )
