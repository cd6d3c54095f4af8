"""CSV and its relatives. Arrow parses regular blocks; the csv module locates faults in others."""

import csv
import itertools
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from impactwatch.backtest.readers.columns import is_known
from impactwatch.backtest.readers.files import File
from impactwatch.backtest.readers.rows import Rows, shown
from impactwatch.backtest.readers.source import Source

SEPARATORS = ",\t;| "
_MAX_TITLE_LINES = 100


def read_delimited(file: File, source: Source) -> Iterator[Rows]:
    blocks = file.blocks(source)
    lines = next(blocks).split("\n", _MAX_TITLE_LINES)
    index, separator, header = _find_header(lines[:_MAX_TITLE_LINES], source)
    if separator == ";":  # chosen where the comma is the decimal mark
        source.usual_decimal = None
    first = index + 2
    for block in itertools.chain(["\n".join(lines[index + 1 :])], blocks):
        count = block.count("\n")
        yield parse_block(block, range(first, first + count), separator, header, source)
        first += count


def parse_block(
    block: str, places: Sequence[int], separator: str, header: Sequence[str], source: Source
) -> Rows:
    """Whole lines, which stand at `places` in the file, as columns of text."""
    table = _regular_table(block, separator, header)
    if table is not None and len(table) == len(places):
        return Rows.from_table(source, table, places)
    records = list(_records(block, places, separator, header, source))
    columns = {
        name: pa.array([cells[i] for _, cells in records], pa.string())
        for i, name in enumerate(header)
    }
    return Rows.from_table(source, pa.table(columns), [place for place, _ in records])


def _find_header(lines: list[str], source: Source) -> tuple[int, str, list[str]]:
    """The first line and separator that give the most column names we know."""
    readings = [
        (index, separator, _cells(line, separator))
        for index, line in enumerate(lines)
        for separator in SEPARATORS
        if separator in line
    ]

    def score(reading: tuple[int, str, list[str]]) -> tuple[int, bool, int]:
        _, separator, cells = reading
        known = sum(is_known(cell, source.options) for cell in cells)
        # Spaces also split titles and names such as "Bid Price", so they come last.
        return min(known, 2), separator != " ", known

    if not readings:
        raise source.error(f"expected a header of column names, got {shown(lines[0])}")
    index, separator, cells = max(readings, key=score)
    return index, separator, _distinct(cells, source)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _distinct(cells: list[str], source: Source) -> list[str]:
    names: dict[str, None] = {}
    for cell in cells:
        name = cell.strip()
        if name in names and is_known(name, source.options):
            source.notice(f"has two columns called {shown(name)}; the first is used")
        while name in names or not name:
            name += f"#{len(names) + 1}"
        names[name] = None
    return list(names)


def _regular_table(block: str, separator: str, header: Sequence[str]) -> pa.Table | None:
    quoted = '"' in block
    if separator == " " or (quoted and (' "' in block or block.count('"') % 2)):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.encode()),
            pyarrow.csv.ReadOptions(column_names=header),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    # Empty rows, and the header again where files were joined, are for `_records` to skip.
    return None if _has_row(table, [""] * len(header)) or _has_row(table, header) else table


def _has_row(table: pa.Table, cells: Sequence[str]) -> bool:
    same = True
    for column, cell in zip(table.columns, cells, strict=True):
        same = pc.and_(same, pc.equal(column, cell))
        if not pc.any(same).as_py():
            return False
    return True


def _records(
    block: str, places: Sequence[int], separator: str, header: Sequence[str], source: Source
) -> Iterator[tuple[int, list[str]]]:
    lines, width, at = block.split("\n")[:-1], len(header), 0
    while at < len(lines):
        cells, length = _record_at(lines, at, separator)
        if cells is None:
            source.refuse([places[at]], "expected balanced quotes", shown(lines[at]))
        elif not "".join(cells).strip() or [c.strip() for c in cells] == header:
            pass
        elif len(cells) < width or "".join(cells[width:]).strip():
            source.refuse([places[at]], f"expected {width} fields", shown(lines[at]))
            length = 1  # a stray quote must not take the next rows with it
        else:
            yield places[at], cells
        at += length


def _record_at(lines: list[str], at: int, separator: str) -> tuple[list[str] | None, int]:
    """The cells of the record that starts at a line, and how many lines it takes."""
    if '"' not in lines[at]:
        return lines[at].split(None if separator == " " else separator), 1
    ahead = (lines[i] + "\n" for i in range(at, min(at + 100, len(lines))))
    # A record on one line is whole, so spaces after its closing quotes do no harm.
    strict = lines[at].count('"') % 2 == 1
    reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return None, 1
