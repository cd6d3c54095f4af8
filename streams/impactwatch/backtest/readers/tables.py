"""Typed columns: Parquet files, and tables that are already in memory."""

import io
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet

from impactwatch.backtest.readers.columns import is_known, plain
from impactwatch.backtest.readers.files import File
from impactwatch.backtest.readers.rows import CHUNK_ROWS, Rows
from impactwatch.backtest.readers.source import Source


def read_parquet(file: File, source: Source) -> Iterator[Rows]:
    with file.open() as stream:
        # The footer comes first, and a decompressor cannot seek to it.
        seekable = stream if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read())
        try:
            header = pyarrow.parquet.read_schema(seekable).names
            wanted = [name for name in header if is_known(name, source.options)]
            parquet = pyarrow.parquet.ParquetFile(
                seekable,
                read_dictionary=[name for name in wanted if plain(name) in ("symbol", "venue")],
                buffer_size=1 << 20,
                pre_buffer=False,
            )
            batches = parquet.iter_batches(CHUNK_ROWS, columns=wanted or None)
            yield from _numbered(batches, header, source)
        except UnicodeDecodeError:
            raise source.error("damaged: a name in it is not UTF-8") from None


def read_table(table: pa.Table, source: Source) -> Iterator[Rows]:
    return _numbered(table.to_batches(CHUNK_ROWS), table.column_names, source)


def _numbered(
    batches: Iterable[pa.RecordBatch], header: Sequence[str], source: Source
) -> Iterator[Rows]:
    source.unit = "row"
    if len(set(header)) < len(header):
        raise source.error("has two columns of the same name")
    first = 1
    for batch in batches:
        batch.validate(full=True)
        rows = Rows.from_table(source, pa.table(batch), range(first, first + len(batch)))
        rows.header = header
        yield rows
        first += len(batch)
