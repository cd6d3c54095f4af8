"""What both screens draw. It is all worded already, so that they cannot disagree."""

from typing import Literal

import msgspec

from impactwatch.monitoring.text import printable

Tone = Literal["plain", "muted", "good", "warn", "bad", "fast"]
Style = Literal["name", "badge", "number", "prose", "id"]


class Row(msgspec.Struct):
    key: str
    tone: Tone
    cells: list[str]

    def __post_init__(self) -> None:
        self.cells = [printable(cell) for cell in self.cells]


class Layout(msgspec.Struct):
    title: str
    columns: dict[str, Style]
    when_empty: str


class Table(msgspec.Struct):
    layout: Layout
    rows: list[Row]
    more: int  # rows that there was no room for


class Chart(msgspec.Struct):
    """A scope's evidence. A point is (0 at `start` to 1 at `end`, e-value): no `ts` leaves."""

    scope: str
    tone: Tone
    level: str
    threshold: float
    start: str
    end: str
    points: list[tuple[float, float]]


class Notice(msgspec.Struct):
    tone: Tone
    text: str


class View(msgspec.Struct):
    connection: Notice
    market_time: str
    counts: dict[str, Notice]
    charts: list[Chart]
    tables: dict[str, Table]
    symbols: list[str]
