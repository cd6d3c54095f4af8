"""JSON Lines, or one JSON array. Numbers are kept as written, so that times lose no digit."""

import json
from collections.abc import Iterator
from itertools import islice

from impactwatch.backtest.readers.columns import is_known
from impactwatch.backtest.readers.files import File
from impactwatch.backtest.readers.rows import CHUNK_ROWS, Rows, shown
from impactwatch.backtest.readers.source import Source

_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode


def read_json_lines(file: File, source: Source) -> Iterator[Rows]:
    records = _records(file, source)
    while chunk := list(islice(records, CHUNK_ROWS)):
        yield Rows.from_records(source, chunk)


def _records(file: File, source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    for place, value in _values(file, source):
        for item in value if isinstance(value, list) else [value]:
            if not isinstance(item, dict):
                source.refuse([place], "expected a JSON object", shown(str(item)))
            elif not any(is_known(key, source.options) for key in item):
                source.refuse([place], "expected known field names", shown(", ".join(item)))
            else:
                yield place, {_text(key): _text(v) for key, v in item.items()}


def _values(file: File, source: Source) -> Iterator[tuple[int, object]]:
    _, first = next(file.lines(source))
    if first.lstrip().startswith("[") and not first.rstrip().endswith("]"):
        source.unit = "record"
        try:
            document = _decode("".join(file.blocks(source)))
        except (ValueError, RecursionError) as error:
            raise source.error(f"is not valid JSON: {error}") from None
        yield from enumerate(document, 1)
        return
    for place, line in file.lines(source):
        try:
            yield place, _decode(line)
        except (ValueError, RecursionError):
            source.refuse([place], "expected one JSON value on each line", shown(line))


def _text(value: object) -> str:
    if isinstance(value, str):  # an escape can spell half a surrogate pair, which Arrow refuses
        return value if value.isascii() else value.encode(errors="replace").decode()
    return "" if value is None else json.dumps(value)
