"""A simulated session as the two CSV files that the other commands read."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from impactwatch.events.fills import Fill
from impactwatch.events.prints import PrintBatch

_PRINT_COLUMNS = ("symbol", "ts", "bid", "ask")
_FILL_COLUMNS = (*Fill._fields[:6], "order_id", "venue", "strategy", "liquidity")


def write_prints(prints: PrintBatch, path: Path) -> None:
    _write(prints.rows(), _PRINT_COLUMNS, path)


def write_fills(fills: Sequence[Fill], path: Path) -> None:
    _write(fills, _FILL_COLUMNS, path)


def _write(rows: Iterable[object], columns: Sequence[str], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([getattr(row, name) for name in columns] for row in rows)
