"""Feed a market in which one venue leaks for a while, and narrate what comes out of Kafka."""

import time
from collections.abc import Iterator
from typing import Any

import orjson
from rich.console import Console

from impactwatch.backtest.feed import Publisher, paced
from impactwatch.backtest.merge import merge
from impactwatch.backtest.simulator import DEFAULT_START, Desk, Leak, Scenario, simulate
from impactwatch.errors import BrokerError
from impactwatch.events.outputs import Evidence, FillScore, Throttle
from impactwatch.events.scope import describe_scope
from impactwatch.kafka.reader import TopicReader
from impactwatch.settings import Settings
from impactwatch.units import SECOND, readable_duration

_DESK = Desk(
    fills=48, mean_gap_s=4, venues=("CLEAN", "LEAKY"), strategies=("vwap",), fills_per_order=48
)
_LEAK = Leak(venue="LEAKY", share=0.9, from_s=_DESK.warm_up_s + 20, until_s=_DESK.warm_up_s + 80)
_SEED = 1
_PATIENCE_S = 30
_SETTLE_S = 1
_STYLES = {"slow_down": "bold red", "normal": "bold green", "speed_up": "bold cyan"}


def tell(settings: Settings, console: Console, speed: float) -> None:
    narrator = _Narrator(console)
    for event in _live_events(settings, speed):
        narrator.take(event)
    narrator.conclude()


def _live_events(settings: Settings, speed: float) -> Iterator[Any]:
    prints, fills = simulate(Scenario(leak=_LEAK), _DESK, _SEED)
    warm_up = prints.ts < fills[0].ts
    outputs = settings.topics.evidence, settings.topics.commands
    unscored, last_heard = len(fills), time.monotonic()
    with Publisher(settings) as feed, TopicReader(settings.kafka, outputs) as reader:
        feed.publish([next(merge([prints[warm_up]], []))])
        playing = prints[~warm_up & (prints.ts < fills[-1].ts + 6 * SECOND)]
        steps = paced(merge([playing], fills), speed)
        while (step := next(steps, None)) or unscored or time.monotonic() < last_heard + _SETTLE_S:
            if step:
                feed.publish([step])
                last_heard = time.monotonic()
            events = [orjson.loads(r.value or b"") for r in reader.poll(0 if step else 0.1)]
            for event in sorted(events, key=lambda e: (e["ts"], e["type"] == "throttle")):
                last_heard = time.monotonic()
                unscored -= event["type"] == "fill_score"
                yield event
            if time.monotonic() > last_heard + _PATIENCE_S:
                raise BrokerError(f"the workers went quiet with {unscored} fills unscored")


class _Narrator:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._scores: dict[str, FillScore] = {}
        self._actions: dict[str, str] = {}
        self._leaking = False
        self._leaky_fill_times: list[int] = []
        self._caught_after: int | None = None
        console.print(
            "\n  time  venue   price rose after  p-value  evidence on the venue", style="bold"
        )

    def take(self, event: Any) -> None:
        if event["type"] == "fill_score":
            self._scores[event["fill_id"]] = event
        elif event["type"] == "evidence" and "venue" in event["scope"]:
            self._show_fill(self._scores[event["fill_id"]], event)
        elif event["type"] == "throttle":
            self._show_command(event)

    def conclude(self) -> None:
        caught = f"slowed after {self._caught_after} fills" if self._caught_after else "not caught"
        self._console.print(f"\nThe leaky venue was {caught}.", style="bold")
        self._console.print(
            "This market is simulated: it shows detection, not savings. "
            "`impactwatch report` tests the signal on your own fills."
        )

    def _show_fill(self, score: FillScore, evidence: Evidence) -> None:
        elapsed_s = (score["fill_ts"] - DEFAULT_START) / SECOND
        if self._leaking != (_LEAK.from_s <= elapsed_s < _LEAK.until_s):
            self._leaking = not self._leaking
            news = "starts to leak" if self._leaking else "stops leaking"
            self._console.print(
                f"-- {_LEAK.venue} {news}; impactwatch is not told --", style="yellow"
            )
        if self._leaking and score["venue"] == _LEAK.venue:
            self._leaky_fill_times.append(score["fill_ts"])
        p, wait = score["p_value"] or 1.0, readable_duration(score["duration_ns"] or 0)
        self._console.print(
            f"{elapsed_s - _DESK.warm_up_s:5.0f}s  {score['venue']:6}  {wait:>16}  {p:7.3f}  "
            f"{evidence['e_value']:9,.1f}",
            style="" if p < 0.05 else "dim",
        )

    def _show_command(self, command: Throttle) -> None:
        """Only changes of action, and only of venues and the symbol, to keep the story short."""
        scope, action = command["scope"], command["action"]
        name = describe_scope(scope)
        if {"order_id", "strategy"} & scope.keys() or self._actions.get(name) == action:
            return
        self._actions[name] = action
        if action == "slow_down" and scope.get("venue") == _LEAK.venue:
            taken = sum(ts < command["ts"] for ts in self._leaky_fill_times)
            self._caught_after = self._caught_after or taken
        label = f"{action.replace('_', ' ').upper()} x{command['multiplier']:g}"
        self._console.print(f"{label}  {command['reason']}", style=_STYLES[action])
