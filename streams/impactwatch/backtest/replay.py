"""Stored prints and fills through the same engine and controller that run live."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from impactwatch.backtest.merge import merge
from impactwatch.engine.pipeline import Pipeline
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import OutputEvent
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import Settings


def replay(
    prints: Iterable[PrintBatch], fills: Sequence[Fill], settings: Settings
) -> Iterator[OutputEvent]:
    """Every event that time-sorted `prints` and `fills` cause."""
    return chain.from_iterable(replay_steps(prints, fills, settings))


def replay_steps(
    prints: Iterable[PrintBatch], fills: Sequence[Fill], settings: Settings
) -> Iterator[list[OutputEvent]]:
    """The same events, a step of the merge at a time."""
    pipeline = Pipeline(settings)
    return (step.through(pipeline) for step in merge(prints, fills))
