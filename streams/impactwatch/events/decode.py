"""From record bytes to inputs. A bad record is set aside with its cause, and stops nothing."""

from collections.abc import Callable, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from impactwatch.errors import InputError
from impactwatch.events import fields
from impactwatch.events.fills import Fill, parse_fill
from impactwatch.events.prints import Print, PrintBatch, dictionary_encode, parse_print

MAX_RECORD_BYTES = 2**20
_REGISTRY_HEADER_BYTES = 5  # a zero, then the schema's id
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

# Returns why a symbol cannot be taken here, or None.
SymbolCheck = Callable[[str], str | None]


class Refusal(NamedTuple):
    """`items` lists the bad elements of an array, whose other elements were taken."""

    record: int
    cause: str
    items: tuple[int, ...] = ()


class DecodedPrints(NamedTuple):
    batch: PrintBatch
    records: NDArray[np.intp]  # the record that each row came from
    refusals: list[Refusal]


class DecodedFills(NamedTuple):
    fills: list[Fill]
    records: list[int]
    refusals: list[Refusal]


def decode_value(value: bytes | None) -> object:
    """JSON, bare or in Schema Registry framing.

    >>> decode_value(b"\\x00\\x00\\x00\\x00\\x07[1]")
    [1]
    """
    if not value:
        raise InputError("expected JSON, got an empty value or a tombstone")
    if len(value) > MAX_RECORD_BYTES:
        raise InputError(f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    if value[0] == 0:
        value = value[_REGISTRY_HEADER_BYTES:]
    try:
        return orjson.loads(value.removeprefix(_BYTE_ORDER_MARK))
    except orjson.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}") from None


def decode_fills(values: Sequence[bytes | None], check: SymbolCheck) -> DecodedFills:
    return DecodedFills(*_decode_each(values, parse_fill, check))


def decode_prints(values: Sequence[bytes | None], check: SymbolCheck) -> DecodedPrints:
    """Plain fetches are checked a column at a time; anything unusual, a record at a time."""
    try:
        batch, records = _decode_columns(values)
        if not any(map(check, batch.symbols)):
            return DecodedPrints(batch, records, [])
    except (InputError, KeyError, TypeError, ValueError, OverflowError):
        pass
    rows, origins, refusals = _decode_each(values, parse_print, check)
    return DecodedPrints(PrintBatch.from_rows(rows), np.array(origins, np.intp), refusals)


def _decode_each(
    values: Sequence[bytes | None], parse: Callable[[object], Fill | Print], check: SymbolCheck
) -> tuple[list[Any], list[int], list[Refusal]]:
    rows, records, refusals = [], [], []
    for record, value in enumerate(values):
        try:
            decoded = decode_value(value)
        except InputError as error:
            refusals.append(Refusal(record, str(error)))
            continue
        causes = {}
        for item, element in enumerate(decoded if isinstance(decoded, list) else [decoded]):
            try:
                row = parse(element)
                if cause := check(row.symbol):
                    raise InputError(cause)
            except InputError as error:
                causes[item] = str(error)
            else:
                rows.append(row)
                records.append(record)
        if causes and isinstance(decoded, list):
            first = next(iter(causes))
            refusals.append(Refusal(record, f"item {first}: {causes[first]}", tuple(causes)))
        elif causes:
            refusals.append(Refusal(record, causes[0]))
    return rows, records, refusals


def _decode_columns(values: Sequence[Any]) -> tuple[PrintBatch, NDArray[np.intp]]:
    """Raises unless every row is a valid quote, or every row a valid trade, with no status."""
    framed = values[0][:1] == b"\x00" or max(map(len, values)) > MAX_RECORD_BYTES
    rows: list[Any] = list(map(decode_value if framed else orjson.loads, values))
    records = np.arange(len(rows))
    if list in set(map(type, rows)):
        arrays = [row if type(row) is list else [row] for row in rows]
        records = np.repeat(records, list(map(len, arrays)))
        rows = list(chain.from_iterable(arrays))
    if not rows:
        raise ValueError

    prices = ("bid", "ask") if "bid" in rows[0] else ("price",)
    symbols, symbol = dictionary_encode(list(map(itemgetter("symbol"), rows)))
    columns: dict[str, Any] = {name: _numbers(rows, name, {float, int}) for name in prices}
    ts = _numbers(rows, "ts", {int})
    extras = set()
    if sum(map(len, rows)) > len(rows) * (2 + len(prices)):
        extras = set(chain.from_iterable(rows)).difference(prices)
    if "venue" in extras:
        columns["venues"], columns["venue"] = dictionary_encode([r.get("venue", "") for r in rows])
    if "own" in extras:
        columns["own"] = _typed([row.get("own", False) for row in rows], {bool})
    names = _typed([*symbols, *columns.get("venues", ())], {str})
    if (
        not extras.isdisjoint(("bid", "ask", "price", "status"))
        or not fields.MIN_TS <= ts.min() <= ts.max() < fields.MAX_TS
        or max(abs(columns[name]).max() for name in prices) >= fields.MAX_MAGNITUDE
        or max(map(len, names)) > fields.MAX_TEXT_LENGTH
        or "" in symbols
    ):
        raise ValueError
    return PrintBatch.from_columns(symbols, ts, symbol=symbol, **columns), records


def _numbers(rows: list[Any], name: str, types: set[type]) -> NDArray[Any]:
    column = _typed(list(map(itemgetter(name), rows)), types)
    return np.fromiter(column, np.float64 if float in types else np.int64, len(column))


def _typed(column: list[Any], types: set[type]) -> list[Any]:
    if not types.issuperset(map(type, column)):
        raise TypeError
    return column
