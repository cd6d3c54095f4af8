"""Fills from a log of FIX 4.2 to 5.0 messages, whatever surrounds them on the line."""

import re
from collections.abc import Iterator
from itertools import islice

from impactwatch.backtest.readers.files import File
from impactwatch.backtest.readers.rows import CHUNK_ROWS, Rows, shown
from impactwatch.backtest.readers.source import Source

# The delimiter is whatever follows the version: SOH, a pipe, ^A and so on.
MESSAGE_START = re.compile(r"8=FIXT?\.\d\.\d(?:SP\d)?(.{1,6}?)(?=(?:9|35)=)")

Message = dict[str, str]

_TAGS = {  # the first that a message has
    "fill_id": ("17",),  # ExecID
    "symbol": ("55", "48"),  # Symbol, SecurityID
    "price": ("31",),  # LastPx
    "qty": ("32",),  # LastQty
    "order_id": ("37", "11"),  # OrderID, ClOrdID
    "venue": ("30", "100", "207"),  # LastMkt, ExDestination, SecurityExchange
    "counterparty": ("375", "contra firm"),  # ContraBroker, or the party in role 17
    "strategy": ("847",),  # TargetStrategy
    "liquidity": ("851", "9730"),  # LastLiquidityInd, and a common custom tag
    "ref_id": ("19",),  # ExecRefID
}
_SIDES = {"1": "buy", "3": "buy", "2": "sell", "4": "sell", "5": "sell", "6": "sell"}
_EXEC_TYPES = {"F": "fill", "1": "fill", "2": "fill", "G": "correction", "H": "bust"}
_TRANS_TYPES = {"1": "bust", "2": "correction", "3": None}  # FIX 4.2; 3 is a status report
_UNSTATED = ("", "[N/A]", "NONE")


def read_fix(file: File, source: Source) -> Iterator[Rows]:
    records = _without_resends(_executions(file, source), source)
    while chunk := list(islice(records, CHUNK_ROWS)):
        yield Rows.from_records(source, chunk)


def _executions(file: File, source: Source) -> Iterator[tuple[int, Message, dict[str, str]]]:
    for place, line in file.lines(source):
        if "35=AE" in line:
            source.notice("has trade capture reports (35=AE), which are not read")
        if "35=8" not in line:
            continue
        _, *parts = MESSAGE_START.split(line)
        if not parts:
            source.refuse([place], "expected a message that starts with 8=FIX", shown(line))
        for delimiter, body in zip(parts[::2], parts[1::2], strict=True):
            message = _fields(body, delimiter)
            if message.get("35") != "8":
                continue
            if "9" in message and "10" not in message:
                source.refuse([place], "expected a whole message, up to tag 10", shown(line))
            elif kind := _kind(message):
                if message.get("54") in _SIDES:
                    yield place, message, _record(message, kind, source)
                else:
                    side = shown(message.get("54", ""))
                    source.refuse([place], "side (54): expected 1 to 6", side)


def _fields(body: str, delimiter: str) -> Message:
    message: Message = {}
    party = ""
    for field in body.split(delimiter):
        tag, _, value = field.strip().partition("=")
        message.setdefault(tag, value)
        if tag == "448":
            party = value
        elif (tag, value) == ("452", "17"):
            message.setdefault("contra firm", party)
        elif tag == "10":
            break
    return message


def _kind(message: Message) -> str | None:
    if message.get("20") in _TRANS_TYPES:
        return _TRANS_TYPES[message["20"]]
    if "150" in message:
        return _EXEC_TYPES.get(message["150"])
    return "fill" if message.get("32", "").strip("0.") else None


def _record(message: Message, kind: str, source: Source) -> dict[str, str]:
    record = {"kind": kind, "side": _SIDES[message["54"]]}
    chosen = source.options.columns
    for field, tags in _TAGS.items():
        values = (message.get(tag, "") for tag in ((chosen[field],) if field in chosen else tags))
        record[field] = next((value for value in values if value not in _UNSTATED), "")
    stamp = message.get(chosen.get("ts", "60"))
    if not stamp:
        source.notice(
            "some fills have no TransactTime (60), so SendingTime is used; it is later than the "
            "trade, and can hide a fast reaction"
        )
        stamp = message.get("122") or message.get("52", "")  # a resend keeps its first time in 122
    # FIX times are UTC by definition, whatever --timezone says about other files.
    record["ts"] = stamp + "Z" if re.fullmatch(r".*:\d\d([.,]\d+)?", stamp) else stamp
    return record


def _without_resends(
    executions: Iterator[tuple[int, Message, dict[str, str]]], source: Source
) -> Iterator[tuple[int, dict[str, str]]]:
    """An execution is a repeat if all of it was seen before, or all but its time if so flagged."""
    seen: dict[str, set[str]] = {}
    repeats = 0
    for place, message, record in executions:
        name = record["fill_id"] or message.get("34") or str(place)
        times = seen.setdefault(repr((name, *(record | {"ts": ""}).values())), set())
        if record["ts"] in times or (times and "Y" in (message.get("43"), message.get("97"))):
            repeats += 1
        else:
            times.add(record["ts"])
            yield place, record
    if repeats:
        source.notice(f"executions that repeat an earlier one are read once: {repeats:,} left out")
