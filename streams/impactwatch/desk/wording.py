"""How times, counts and advice are put to people."""

from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import groupby

from impactwatch.events.fields import MAX_TS
from impactwatch.events.outputs import Advice, Throttle
from impactwatch.events.scope import describe_scope
from impactwatch.units import SECOND, readable_duration


def clock_time(ts: int, digits: int = 3) -> str:
    """
    >>> clock_time(1_340_285_400_004_241_176), clock_time(1_340_285_400_004_241_176, 9)
    ('13:30:00.004', '13:30:00.004241176')
    """
    fraction = f".{ts % SECOND:09d}"[: digits + 1] if digits else ""
    return f"{_moment(ts):%H:%M:%S}{fraction}"


def date_time(ts: int, digits: int = 0) -> str:
    """
    >>> date_time(1_340_285_400_004_241_176)
    '2012-06-21 13:30:00 UTC'
    """
    return f"{_moment(ts):%Y-%m-%d} {clock_time(ts, digits)} UTC"


def _moment(ts: int) -> datetime:
    return datetime.fromtimestamp(min(max(ts, 0), MAX_TS) // SECOND, UTC)


def rough_duration(duration_ns: int) -> str:
    """
    >>> [rough_duration(int(seconds * SECOND)) for seconds in (0.25, 42.4, 300, 9000, 400_000)]
    ['250 ms', '42 s', '5 min', '2.5 h', '5 days']
    """
    seconds = duration_ns / SECOND
    if seconds < 1:
        return readable_duration(duration_ns) if duration_ns > 0 else "0 s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:,.0f} days"


def probability(p: float | None) -> str:
    """
    >>> probability(0.4321), probability(0.00123), probability(1.23e-7), probability(None)
    ('0.43', '0.0012', '1.2e-07', '')
    """
    return "" if p is None else f"{p:.2g}"


def evidence_level(e_value: float) -> str:
    """
    >>> evidence_level(0.661), evidence_level(12_345.6), evidence_level(3e40)
    ('0.7', '12,346', '3e+40')
    """
    if e_value < 10:
        return f"{e_value:.1f}"
    return f"{e_value:,.0f}" if e_value < 1e7 else f"{e_value:.0e}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """
    >>> listed("abcde", most=3)
    'a, b, c and 2 more'
    """
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def ranges(numbers: Iterable[int]) -> str:
    """
    >>> ranges([0, 1, 2, 5, 7, 8])
    '0-2, 5, 7-8'
    """
    runs = [list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return listed(f"{run[0][1]}-{run[-1][1]}" if run[1:] else run[0][1] for run in runs)


def advice_of(command: Throttle) -> Advice:
    """What the controller concluded, whether or not the router was told."""
    return command.get("withheld") or Advice(
        action=command["action"], multiplier=command["multiplier"]
    )


def reason_of(command: Throttle) -> str:
    """The reason without the scope's name, for places that show the scope beside it."""
    return command["reason"].replace(f"{describe_scope(command['scope'])}: ", "", 1)


def describe_advice(command: Throttle) -> str:
    """Such as `slow down to 0.2x`, marked when it was withheld or is a person's."""
    advice = advice_of(command)
    words = advice["action"].replace("_", " ")
    if advice["action"] != "normal":
        words += f" to {advice['multiplier']:.3g}x"
    if override := command.get("override"):
        by = override["author"]
        return f"{words}, pinned by {by}" if override["pinned"] else f"pin released by {by}"
    return f"{words} (withheld)" if "withheld" in command else words
