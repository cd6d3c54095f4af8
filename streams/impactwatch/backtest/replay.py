"""Stored prints and fills through the same engine and controller that run live."""

from collections.abc import Iterable, Iterator, Sequence

from impactwatch.backtest.merge import Step, merge
from impactwatch.engine.pipeline import Pipeline
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import OutputEvent
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import Settings


def replay(
    prints: Iterable[PrintBatch], fills: Sequence[Fill], settings: Settings
) -> Iterator[OutputEvent]:
    """Every event that time-sorted `prints` and `fills` cause."""
    pipeline = Pipeline(settings)
    for step in merge(prints, fills):
        yield from take_step(pipeline, step)


def take_step(pipeline: Pipeline, step: Step) -> list[OutputEvent]:
    return [*pipeline.add_fills(step.fills), *pipeline.add_prints(step.prints)]
