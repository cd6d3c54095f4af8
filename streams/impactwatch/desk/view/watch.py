"""The live view in a terminal, or as plain lines for a pipe or a log."""

import math
import time
from collections.abc import Iterator

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from impactwatch.desk.terminal import COLOURS, draw_table
from impactwatch.desk.view.board import MAX_RECENT
from impactwatch.desk.view.follower import Follower
from impactwatch.desk.view.model import Chart, Layout, Row, Style, Table, View

_REFRESH_S = 0.5
_BARS = "▁▂▃▄▅▆▇█"
_SPARK_WIDTH = 40
_WIDE_ENOUGH_FOR_IDS = 150
_MAX_ROWS = 20
# When lines are short, the earlier tables get them first.
_ORDER = ("throttles", "evidence", "fills", "workers", "waiting", "incidents", "calibration")
_FOLLOWED = ("changes", "fills", "workers", "calibration", "incidents")
_EVIDENCE = Layout(
    "Evidence by scope (log scale; a full bar is the alarm)",
    {"Scope": "name", "Latest fills": "badge", "Now": "number", "Alarm": "number"},
    "No evidence yet.",
)


def watch_screen(follower: Follower, symbol: str, console: Console) -> None:
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            live.update(screen(follower.view(symbol, _MAX_ROWS), console), refresh=True)
            time.sleep(_REFRESH_S)


def screen(view: View, console: Console) -> RenderableType:
    """Tables grow a row at a time, in turn, until the terminal is full."""
    tables = view.tables | {"evidence": _evidence(view.charts, console.options.ascii_only)}
    shown = [
        tables[name] for name in (*_ORDER, "changes") if tables[name].rows or name in _ORDER[:4]
    ]
    heights = [0] * len(shown)
    spare = console.height - 2 - len(shown)
    for row in range(_MAX_ROWS):
        for number, table in enumerate(shown):
            lines = 1 if row else 2  # the first row brings the column names with it
            if heights[number] == row < len(table.rows) and lines <= spare:
                heights[number] += 1
                spare -= lines
    parts = (_section(t, rows, console.width) for t, rows in zip(shown, heights, strict=True))
    return Group(*_heading(view), *parts)


def snapshot_lines(view: View) -> Iterator[str]:
    yield from (line.plain for line in _heading(view))
    tables = view.tables | {"evidence": _evidence(view.charts, ascii_only=True)}
    for table in (tables[name] for name in (*_ORDER, "changes")):
        yield f"{_title(table, len(table.rows))}: {' | '.join(table.layout.columns)}"
        yield from (f"  {' | '.join(row.cells)}" for row in table.rows)
        if not table.rows:
            yield f"  {table.layout.when_empty}"


def follow_lines(follower: Follower, symbol: str) -> Iterator[str]:
    """The present state, then a line for each change."""
    before = follower.view(symbol, 2 * MAX_RECENT)
    yield from snapshot_lines(follower.view(symbol))
    while True:
        time.sleep(_REFRESH_S)
        view = follower.view(symbol, 2 * MAX_RECENT)
        if view.connection != before.connection:
            yield f"connection: {view.connection.text}"
        for name in _FOLLOWED:
            known = {row.key for row in before.tables[name].rows}
            new = [row for row in view.tables[name].rows if row.key not in known]
            yield from (f"{name}: {' | '.join(row.cells)}" for row in reversed(new))
        before = view


def _heading(view: View) -> list[Text]:
    connection = view.connection.text, COLOURS[view.connection.tone]
    first = Text.assemble(("impactwatch  ", "bold"), connection, "  ", (view.market_time, "dim"))
    counts = (Text.assemble(f"{k}: ", (n.text, COLOURS[n.tone])) for k, n in view.counts.items())
    lines = [first, Text("  ").join(counts)]
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    return lines


def _title(table: Table, rows: int) -> str:
    hidden = table.more + len(table.rows) - rows
    return table.layout.title + (f" ({hidden:,} more)" if hidden else "")


def _section(table: Table, rows: int, width: int) -> RenderableType:
    title = Text(no_wrap=True, overflow="ellipsis").append(f" {_title(table, rows)} ", "reverse")
    if not table.rows:
        title.append(f" {table.layout.when_empty}", "dim")
    if not rows:
        return title
    columns: dict[str, Style] = dict(table.layout.columns)
    if width < _WIDE_ENOUGH_FOR_IDS and "Command" in columns:
        del columns["Command"]
    return Group(title, draw_table(columns, table.rows[:rows], width))


def _evidence(charts: list[Chart], ascii_only: bool) -> Table:
    bars = "_.:-=+*#" if ascii_only else _BARS
    rows = []
    for chart in charts:
        levels = (math.log(max(e, 1), chart.threshold) for _, e in chart.points[-_SPARK_WIDTH:])
        spark = "".join(bars[int(min(level, 1) * (len(bars) - 1))] for level in levels)
        cells = [chart.scope, spark, chart.level, f"{chart.threshold:,.0f}"]
        rows.append(Row(chart.scope, chart.tone, cells))
    return Table(_EVIDENCE, rows, 0)
