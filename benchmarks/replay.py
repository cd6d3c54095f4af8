"""Replay speed beside a bare pyarrow read of the same file, and peak memory.

    python -m benchmarks.replay                      # Parquet and CSV, 5 million quotes
    python -m benchmarks.replay --quotes 50000000    # the memory figure

Times run from start-up to the last event written. Memory is the sum of the processes' peaks.
"""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

SYMBOLS = pa.array([f"S{n:02}" for n in range(50)])
VENUES = pa.array(["ARCA", "BATS", "XNAS"])
QUOTES_PER_FILL = 100
QUOTES_PER_SECOND = 1_000  # of market time, over all symbols
_CHUNK = 500_000

_WRITERS = {"parquet": pyarrow.parquet.ParquetWriter, "csv": pyarrow.csv.CSVWriter}
_BARE_READS = {
    "parquet": "import pyarrow.parquet as p\nfor _ in p.ParquetFile(argv[1]).iter_batches(): pass",
    "csv": "import pyarrow.csv as c\nfor _ in c.open_csv(argv[1]): pass",
}
_REPLAY = "from impactwatch.cli import main\nassert main(argv[1:]) == 0"


class Run(NamedTuple):
    seconds: float
    peak_mb: float


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Replay speed and peak memory (Linux).")
    parser.add_argument("--quotes", type=int, default=5_000_000)
    parser.add_argument("--format", choices=list(_WRITERS), action="append", help="default: both")
    args = parser.parse_args(argv)
    print(f"replay of {args.quotes:,} quotes, {args.quotes // QUOTES_PER_FILL:,} fills")
    print(f"{'':8}{'quotes/s':>12}{'bare read':>13}{'ratio':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        _replay(*write_market(Path(folder), "csv", 20_000))  # compiles the engine if need be
        for kind in args.format or _WRITERS:
            prints, fills = write_market(Path(folder), kind, args.quotes)
            bare, run = _measure(_BARE_READS[kind], prints), _replay(prints, fills)
            print(
                f"{kind:8}{args.quotes / run.seconds:12,.0f}{args.quotes / bare.seconds:13,.0f}"
                f"{bare.seconds / run.seconds:8.2f}{run.peak_mb:9.0f}",
                flush=True,
            )


def write_market(folder: Path, kind: str, quotes: int) -> tuple[Path, Path]:
    paths = folder / f"prints.{kind}", folder / f"fills.{kind}"
    writers = []
    for tables in _market(quotes):
        writers = writers or [
            _WRITERS[kind](path, table.schema) for path, table in zip(paths, tables, strict=True)
        ]
        for writer, table in zip(writers, tables, strict=True):
            writer.write_table(table)
    for writer in writers:
        writer.close()
    return paths


def _market(quotes: int) -> Iterator[tuple[pa.Table, pa.Table]]:
    """Random walks in which half of the quotes move the mid, with harmless fills."""
    rng = np.random.default_rng(1)
    now, cents = 1_700_000_000 * 10**9, np.full(len(SYMBOLS), 20_000)
    for start in range(0, quotes, _CHUNK):
        count = min(_CHUNK, quotes - start)
        ts = now + np.cumsum(1 + rng.exponential(1e9 / QUOTES_PER_SECOND, count).astype(np.int64))
        symbol, bid = rng.integers(0, len(SYMBOLS), count), rng.choice([-1, 0, 0, 1], count)
        for code in range(len(SYMBOLS)):
            walk = np.cumsum(np.r_[cents[code], bid[symbol == code]])
            bid[symbol == code], cents[code] = walk[1:], walk[-1]
        now = ts[-1]
        prints = {
            "symbol": SYMBOLS.take(symbol),
            "ts": ts,
            "bid": bid / 100,
            "ask": (bid + 2) / 100,
        }
        at = np.arange(QUOTES_PER_FILL - 1, count, QUOTES_PER_FILL)
        fills = {
            "fill_id": start + at,
            "symbol": SYMBOLS.take(symbol[at]),
            "ts": ts[at] + 1,
            "side": pa.array(["buy", "sell"]).take(symbol[at] % 2),
            "price": (bid[at] + 1) / 100,
            "qty": np.full(len(at), 100),
            "venue": VENUES.take(rng.integers(0, len(VENUES), len(at))),
        }
        yield pa.table(prints), pa.table(fills)


def _replay(prints: Path, fills: Path) -> Run:
    return _measure(_REPLAY, "replay", "--prints", prints, "--fills", fills, "--out", os.devnull)


def _measure(code: str, *arguments: str | Path) -> Run:
    command = [sys.executable, "-c", f"from sys import argv\n{code}", *arguments]
    peaks: dict[int, int] = {}
    start = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError):  # a process may end while it is looked at
                peaks |= _peaks_kb(process.pid)
            time.sleep(0.02)
        if process.returncode:
            raise SystemExit(process.communicate()[1])
    return Run(time.perf_counter() - start, sum(peaks.values()) * 1024 / 1e6)


def _peaks_kb(pid: int) -> dict[int, int]:
    """The highest resident memory so far of a process and of each of its children."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    peaks = {pid: int(peak[1])} if peak else {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        peaks |= _peaks_kb(int(child))
    return peaks


if __name__ == "__main__":
    main()
