"""A stable sort by time that holds only the rows which a later batch may still precede."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from impactwatch.backtest.readers.rows import CHUNK_ROWS
from impactwatch.events.fields import MAX_TS
from impactwatch.events.prints import PrintBatch

_COLUMNS = ("symbol", "ts", "bid", "ask", "price", "venue", "own", "status")


def in_time_order(batches: Iterable[PrintBatch], starts: Sequence[int]) -> Iterator[PrintBatch]:
    """`starts` holds each batch's earliest time. Later batches extend the names of earlier ones.

    Memory follows the disorder: one batch for sorted input, and all of it for shuffled input.
    """
    earliest_to_come = np.minimum.accumulate([MAX_TS, *starts[:0:-1]])[::-1]
    held: list[PrintBatch] = []
    for batch, limit in zip(batches, earliest_to_come, strict=False):
        held.append(_sorted(batch))
        while held and min(run.ts[0] for run in held) <= limit:
            until = min([limit, *_chunk_ends(held)])
            cuts = [(run, run.ts.searchsorted(until, "right")) for run in held]
            yield _sorted(_joined([run[:cut] for run, cut in cuts if cut], names_from=batch))
            held = [run[cut:] for run, cut in cuts if cut < len(run)]


def _chunk_ends(runs: list[PrintBatch]) -> Iterator[int]:
    """Times that keep a merge small, so that it does not copy everything held at once."""
    share = max(4 * CHUNK_ROWS // len(runs), 4096)
    return (run.ts[share] for run in runs if len(run) > share)


def _sorted(batch: PrintBatch) -> PrintBatch:
    in_order = np.all(batch.ts[:-1] <= batch.ts[1:])
    return batch if in_order else batch[np.argsort(batch.ts, kind="stable")]


def _joined(parts: list[PrintBatch], names_from: PrintBatch) -> PrintBatch:
    columns = (np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS)
    return PrintBatch(names_from.symbols, names_from.venues, *columns)
