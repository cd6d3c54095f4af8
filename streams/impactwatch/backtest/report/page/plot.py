"""Charts as inline SVG. Positions are percentages, so any width fits and text keeps its size."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

from impactwatch.backtest.report.intervals import Estimate
from impactwatch.backtest.report.page.markup import Content, Html, tag

_MOST_TICKS = 6


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]] = ()

    @classmethod
    def around(
        cls, values: Iterable[float | None], form: Callable[[float], str] = "{:z,.10g}".format
    ) -> Self:
        """Wide enough for the values, with a few round ticks."""
        known = [value for value in values if value is not None] or [0.0]
        pad = (max(known) - min(known)) * 0.06 or abs(known[0]) * 0.001 or 1.0
        pad = max(pad, abs(known[0]) * 1e-9)
        low, high = min(known) - pad, max(known) + pad
        decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
        step = next(
            m * decade for m in (1, 2, 5, 10, 20) if (high - low) / (m * decade) <= _MOST_TICKS
        )
        rounds = range(math.ceil(low / step), math.floor(high / step) + 1)
        return cls(low, high, [(n * step, form(n * step)) for n in rounds])

    def share(self, value: float) -> float:
        """From 0 to 100."""
        return min(max(100 * (value - self.low) / (self.high - self.low), 0.0), 100.0)

    def across(self, value: float) -> str:
        return f"{self.share(value):.2f}%"

    def up(self, value: float) -> str:
        return f"{100 - self.share(value):.2f}%"

    def between(self, start: float, end: float) -> str:
        return f"{self.share(end) - self.share(start):.2f}%"


class Plot(NamedTuple):
    x: Axis
    y: Axis

    def draw(self, description: str, height: int, *marks: Content) -> Html:
        grid = [
            (self.level(value, "grid"), tag("text.y", text, x=-8, y=self.y.up(value), dy=4))
            for value, text in self.y.ticks
        ]
        labels = [
            tag("text.x", text, x=self.x.across(value), y="100%", dy=18)
            for value, text in self.x.ticks
        ]
        chart = tag("svg", grid, labels, marks, height=height, role="img", aria_label=description)
        return tag("div.plot", chart)

    def level(self, value: float, style: str) -> Html:
        return tag(f"line.{style}", x1=0, x2="100%", y1=self.y.up(value), y2=self.y.up(value))

    def dot(self, x: float, y: float, style: str, tip: str, radius: float = 4) -> Html:
        place = {"cx": self.x.across(x), "cy": self.y.up(y), "r": radius}
        return tag(f"circle.{style}", tag("title", tip), **place)

    def bar(self, left: float, right: float, top: float, style: str, tip: str) -> Html:
        size = {"width": self.x.between(left, right), "height": self.y.between(self.y.low, top)}
        return tag(
            f"rect.{style}", tag("title", tip), x=self.x.across(left), y=self.y.up(top), **size
        )

    def whisker(self, x: float, estimate: Estimate, style: str, tip: str) -> Content:
        if estimate.value is None:
            return None
        dot = self.dot(x, estimate.value, style, tip)
        if estimate.low is None or estimate.high is None:
            return dot
        ends = {"y1": self.y.up(estimate.low), "y2": self.y.up(estimate.high)}
        return tag(f"line.whisker.{style}", x1=self.x.across(x), x2=self.x.across(x), **ends), dot

    def steps(self, points: Iterable[tuple[float, float | None]], style: str) -> Html:
        """A value holds until the next point. None lifts the pen."""
        path, drawing = [], False
        for x, y in points:
            path.append(f"H{self.x.share(x):.2f}" if drawing else f"M{self.x.share(x):.2f} ")
            height = 0.0 if y is None else 100 - self.y.share(y)
            if y is not None or not drawing:
                path.append(f"{'V' if drawing else ''}{height:.2f}")
            drawing = y is not None
        line = tag(f"path.{style}", d="".join(path))
        return tag("svg", line, viewBox="0 0 100 100", preserveAspectRatio="none")


def gauge(axis: Axis, estimate: Estimate, reference: float, style: str) -> Html:
    """An estimate and its interval along a line, for a table's cell."""
    mark = axis.across(reference)
    marks = [tag("line.reference", x1=mark, x2=mark, y1=0, y2="100%")]
    if estimate.low is not None and estimate.high is not None:
        ends = {"x1": axis.across(estimate.low), "x2": axis.across(estimate.high)}
        marks.append(tag(f"line.whisker.{style}", y1="50%", y2="50%", **ends))
    if estimate.value is not None:
        marks.append(tag(f"circle.{style}", cx=axis.across(estimate.value), cy="50%", r=4))
    return tag("svg.gauge", marks, aria_hidden="true")


def extent(estimates: Iterable[Estimate]) -> list[float | None]:
    return [0.0, *(end for one in estimates for end in (one.value, one.low, one.high))]
