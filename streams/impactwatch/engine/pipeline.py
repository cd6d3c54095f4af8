"""Detector and controller joined directly, as replay runs them."""

from collections.abc import Iterable

from impactwatch.engine.controller import Controller
from impactwatch.engine.detector import Detector
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import DetectorEvent, OutputEvent
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import Settings


class Pipeline:
    def __init__(self, settings: Settings) -> None:
        self.detector = Detector(settings.detector)
        self.controller = Controller(settings.controller)

    def add_fills(self, fills: Iterable[Fill]) -> list[OutputEvent]:
        return self.with_commands(self.detector.add_fills(fills))

    def add_prints(self, batch: PrintBatch) -> list[OutputEvent]:
        return self.with_commands(self.detector.add_prints(batch))

    def with_commands(self, events: list[DetectorEvent]) -> list[OutputEvent]:
        return [*events, *self.controller.process(events)]
