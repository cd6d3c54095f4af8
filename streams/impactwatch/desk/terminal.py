"""Terminal output in which text from records is never read as markup or as control codes."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from rich.cells import cell_len
from rich.console import Group
from rich.text import Text

from impactwatch.desk.view.model import Row, Style, Tone
from impactwatch.monitoring.text import printable

COLOURS: dict[Tone, str] = {
    "plain": "",
    "muted": "dim",
    "good": "green",
    "warn": "yellow",
    "bad": "bold red",
    "fast": "bold cyan",
}
_GAP = "  "


def print_lines(lines: Iterable[str]) -> None:
    encoding = sys.stdout.encoding
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def draw_table(columns: Mapping[str, Style], rows: Sequence[Row], width: int) -> Group:
    """One line a row. If that is too wide, prose gives way first, then the widest column."""
    styles = list(columns.values())
    lines = [Row("", "muted", list(columns)), *rows]
    widths = [max(cell_len(line.cells[n]) for line in lines) for n in range(len(styles))]
    for _ in range(sum(widths) + len(_GAP) * (len(widths) - 1) - width):
        roomiest = max(
            range(len(widths)), key=lambda n: (styles[n] == "prose" and widths[n] > 16, widths[n])
        )
        widths[roomiest] -= 1
    drawn = [
        Text(_GAP).join(map(_cell, row.cells, styles, widths, [row.tone] * len(styles)))
        for row in lines
    ]
    drawn[0].stylize("dim")
    return Group(*drawn)


def _cell(text: str, style: Style, width: int, tone: Tone) -> Text:
    cell = Text(text, {"badge": COLOURS[tone], "id": "dim"}.get(style, ""), overflow="ellipsis")
    cell.align("right" if style == "number" else "left", max(width, 1))
    return cell
