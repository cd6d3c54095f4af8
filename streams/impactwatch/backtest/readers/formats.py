"""Tells an input's format from its content, and gives its rows under our field names."""

from collections.abc import Iterator

import pyarrow as pa

from impactwatch.backtest.readers.columns import FILL_COLUMNS, PRINT_COLUMNS, named_by_field
from impactwatch.backtest.readers.delimited import read_delimited
from impactwatch.backtest.readers.files import File
from impactwatch.backtest.readers.jsonlines import read_json_lines
from impactwatch.backtest.readers.rows import Rows
from impactwatch.backtest.readers.source import Source
from impactwatch.backtest.readers.tables import read_parquet, read_table


def print_rows(data: File | pa.Table, source: Source) -> Iterator[Rows]:
    return (named_by_field(rows, PRINT_COLUMNS) for rows in _raw_rows(data, source))


def fill_rows(data: File | pa.Table, source: Source) -> Iterator[Rows]:
    return (named_by_field(rows, FILL_COLUMNS) for rows in _raw_rows(data, source))


def _raw_rows(data: File | pa.Table, source: Source) -> Iterator[Rows]:
    if not isinstance(data, File):
        return read_table(data, source)
    if data.head().startswith(b"PAR1"):
        return read_parquet(data, source)
    start = next(data.blocks(source), "")[:65_536].lstrip()
    if not start:
        raise source.error("is empty")
    if start.startswith(("{", "[")):
        return read_json_lines(data, source)
    return read_delimited(data, source)
