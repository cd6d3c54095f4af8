"""Reads a desk's files as they are.

files -> formats (delimited, jsonlines, tables, fix, lobster, databento) -> rows, named
by columns -> times, numbers, sides, symbols -> fills, or prints in a spool
"""

import os
import warnings
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from impactwatch.backtest.read_options import ReadOptions
from impactwatch.backtest.readers import formats
from impactwatch.backtest.readers.columns import FILL_COLUMNS, PRINT_COLUMNS, check_mapping
from impactwatch.backtest.readers.files import File
from impactwatch.backtest.readers.fills import Fills, collect_fills
from impactwatch.backtest.readers.overlap import overlap_warnings
from impactwatch.backtest.readers.prints import Prints
from impactwatch.backtest.readers.source import Source, Warn

__all__ = ["Fills", "Inputs", "Prints", "ReadOptions", "read_fills", "read_inputs", "read_prints"]

Data: TypeAlias = "str | os.PathLike[str] | pa.Table"

_DETECT = ReadOptions()


class Inputs(NamedTuple):
    prints: Prints
    fills: Fills


def read_prints(data: Data, options: ReadOptions = _DETECT, warn: Warn = warnings.warn) -> Prints:
    """Time-sorted batches that can be iterated many times. All faults are raised or told here."""
    opened, source = _open(data, "prints", options)
    return Prints(formats.print_rows(opened, source), source, warn)


def read_fills(data: Data, options: ReadOptions = _DETECT, warn: Warn = warnings.warn) -> Fills:
    """A list of fills in time order."""
    opened, source = _open(data, "fills", options)
    return collect_fills(formats.fill_rows(opened, source), source, warn)


def read_inputs(
    prints: Data,
    fills: Data,
    print_options: ReadOptions = _DETECT,
    fill_options: ReadOptions = _DETECT,
    warn: Warn = warnings.warn,
) -> Inputs:
    """Both inputs, with a warning if they do not belong together."""
    opened, source = _open(fills, "fills", fill_options)  # first, so that a wrong path fails fast
    prints_read = read_prints(prints, print_options, warn)
    if len(prints_read.spans) == 1:
        [source.likely_symbol] = prints_read.spans
    fills_read = collect_fills(formats.fill_rows(opened, source), source, warn)
    for warning in overlap_warnings(prints_read.spans, fills_read):
        warn(warning)
    return Inputs(prints_read, fills_read)


def _open(data: Data, role: str, options: ReadOptions) -> "tuple[File | pa.Table, Source]":
    check_mapping(options, PRINT_COLUMNS if role == "prints" else FILL_COLUMNS)
    if isinstance(data, pa.Table):
        return data, Source(role, role, options)
    return File(Path(data)), Source(os.fspath(data), role, options)
