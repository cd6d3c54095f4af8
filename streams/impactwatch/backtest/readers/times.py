"""A column of times. Arrow converts the common forms at once; `parse_time` takes the rest."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from impactwatch.backtest.readers.rows import Rows, matches
from impactwatch.backtest.readers.time_text import EPOCH_RANGES, parse_time
from impactwatch.events.fields import MAX_TS, MIN_TS
from impactwatch.units import SECOND

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*"


def read_times(rows: Rows) -> NDArray[np.int64]:
    """The `ts` column in nanoseconds. A `date` column completes times of day."""
    column = rows.columns["ts"]
    if pa.types.is_floating(column.type):
        rows.source.notice("times are stored as floats, which blur anything under a microsecond")
        column = _written_out(column)
        rows = rows.changed(ts=column)
    ts = None
    with contextlib.suppress(pa.ArrowException):
        ts = _from_typed(column, rows.source.options.timezone)
    if ts is None:
        rows = _with_dates(rows)
        with contextlib.suppress(pa.ArrowException):
            ts = _from_text(rows.text("ts"), rows.source.options.timezone)
    if ts is None or not np.all((ts >= MIN_TS) & (ts < MAX_TS) | ~rows.good):
        ts = rows.array("ts", lambda text: parse_time(text, rows.source.options), np.int64)
    return ts


def split_decimals(texts: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The whole part and the billionths of each number; zeros for anything else."""
    parts = pc.extract_regex(texts, r"^(?P<whole>\d{1,18})(?:[.,](?P<fraction>\d{0,9})\d*)?$")
    whole, fraction = parts.flatten()
    return _integers(whole), _integers(pc.utf8_rpad(fraction, 9, "0"))


def _from_typed(column: pa.Array, zone: str | None) -> NDArray[np.int64] | None:
    if pa.types.is_integer(column.type):
        return _from_epoch(_integers(column), 0)
    if not pa.types.is_timestamp(column.type) or not (column.type.tz or zone):
        return None
    if not column.type.tz:
        column = pc.assume_timezone(column, zone)
    return _integers(column.cast(pa.timestamp("ns", "UTC")))


def _from_text(texts: pa.Array, zone: str | None) -> NDArray[np.int64] | None:
    if pc.all(pc.ascii_is_decimal(texts)).as_py():
        return _from_epoch(_integers(texts), 0)
    if not matches(texts, _ISO).all():
        return _from_epoch(*split_decimals(texts))
    try:
        return _from_typed(texts.cast(pa.timestamp("ns", "UTC")), zone)
    except pa.ArrowInvalid:
        return _from_typed(texts.cast(pa.timestamp("ns")), zone)


def _from_epoch(whole: NDArray[np.int64], billionths: Any) -> NDArray[np.int64] | None:
    for unit, (low, high) in EPOCH_RANGES.items():
        if np.all((whole >= low) & (whole < high)):
            return np.asarray(whole * unit + billionths * unit // SECOND)
    return None


def _with_dates(rows: Rows) -> Rows:
    stated = rows.source.options.date
    if "date" not in rows and not stated:
        return rows
    texts = rows.text("ts")
    days = rows.text("date") if "date" in rows else stated
    dated = pc.binary_join_element_wise(days, texts, " ")
    return rows.changed(ts=pc.if_else(matches(texts, r"\d\d?:.*"), dated, texts))


def _written_out(floats: pa.Array) -> pa.Array:
    values = np.array(floats.cast(pa.float64()))
    return pa.array([np.format_float_positional(value, trim="-") for value in values], pa.string())


def _integers(column: pa.Array) -> NDArray[np.int64]:
    return np.array(column.cast(pa.int64()).fill_null(0))
