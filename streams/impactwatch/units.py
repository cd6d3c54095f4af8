"""Time is integer nanoseconds everywhere; these convert at the edges."""

MICROSECOND = 1_000
MILLISECOND = 1_000_000
SECOND = 1_000_000_000


def nanoseconds(seconds: float) -> int:
    """A duration given in seconds. Not for timestamps, which never pass through a float."""
    return round(seconds * SECOND)


def readable_duration(duration_ns: float) -> str:
    """
    >>> readable_duration(4_730_000), readable_duration(SECOND)
    ('4.73 ms', '1 s')
    """
    if duration_ns >= 100 * SECOND:
        return f"{duration_ns / SECOND:,.0f} s"
    for unit, name in ((SECOND, "s"), (MILLISECOND, "ms"), (MICROSECOND, "us")):
        if duration_ns >= unit * 0.9995:
            return f"{duration_ns / unit:.3g} {name}"
    return f"{duration_ns:.0f} ns"
