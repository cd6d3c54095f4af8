"""One partition's work in either role, free of I/O: fetches in, events and state out."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from impactwatch.engine.aligner import Aligner
from impactwatch.engine.controller import Controller
from impactwatch.engine.detector import Detector
from impactwatch.errors import InputError
from impactwatch.events.decode import Refusal, decode_fills, decode_prints, decode_value
from impactwatch.events.heartbeat import Heartbeat
from impactwatch.events.outputs import SCHEMA_VERSION, Evidence, OutputEvent, ScopeClosed
from impactwatch.kafka.admission import SymbolGate
from impactwatch.live.fetch import Cursor, Record
from impactwatch.live.state import Offsets, SymbolState
from impactwatch.settings import Settings
from impactwatch.units import MILLISECOND, SECOND

_HELD_PRINT_BATCHES = 2
_SYMBOLS_IN_HEARTBEAT = 20
_CONTROLLER_INPUTS = {"evidence": Evidence, "scope_closed": ScopeClosed}


class Origin(NamedTuple):
    """Where a task starts."""

    partition: int
    partitions: int
    offsets: Offsets
    symbols: dict[str, SymbolState]


class Task(ABC):
    engine: Detector | Controller

    def __init__(self, settings: Settings, origin: Origin) -> None:
        self.cursors = {topic: Cursor(offset) for topic, offset in origin.offsets.items()}
        self.event_ts: int | None = None
        self.active_at = time.monotonic()
        self._settings = settings
        for symbol, state in origin.symbols.items():
            self.engine.restore(symbol, state.engine)

    @abstractmethod
    def take(self, topic: str, records: Sequence[Record]) -> list[Refusal]:
        """Accept records that follow on from the topic's cursor, before the cursor moves."""

    @abstractmethod
    def advance(self) -> Sequence[OutputEvent]:
        """Apply what can be applied."""

    @abstractmethod
    def describe(self, heartbeat: Heartbeat) -> None:
        """Add what only this role knows."""

    def applied(self) -> Offsets:
        return {topic: cursor.position for topic, cursor in self.cursors.items()}

    def wants(self, topic: str) -> bool:
        return True

    def end_in_doubt(self) -> str | None:
        """A topic whose end must be asked of the broker before advancing."""
        return None


class DetectorTask(Task):
    engine: Detector

    def __init__(self, settings: Settings, origin: Origin) -> None:
        self.engine = Detector(settings.detector)
        super().__init__(settings, origin)
        self._prints, self._fills = settings.topics.prints, settings.topics.fills
        self._aligner = Aligner(self.engine)
        limit = settings.worker.max_symbols
        self._gate = SymbolGate(origin.partition, origin.partitions, limit, origin.symbols)
        self._held_offsets: dict[str, deque[int]] = {self._prints: deque(), self._fills: deque()}
        self._in_doubt = False
        # Symbols stored further on than the partition, which must skip what they have applied.
        self._ahead = {
            topic: {s: v.offsets[topic] for s, v in origin.symbols.items() if v.offsets[topic] > at}
            for topic, at in origin.offsets.items()
        }

    def take(self, topic: str, records: Sequence[Record]) -> list[Refusal]:
        ahead = self._ahead[topic]
        if ahead and max(ahead.values()) <= records[0].offset:
            ahead.clear()
        take = self._take_prints if topic == self._prints else self._take_fills
        return take(records, ahead)

    def advance(self) -> Sequence[OutputEvent]:
        aligner, cursors = self._aligner, self.cursors
        events = aligner.advance(cursors[self._fills].caught_up, cursors[self._prints].caught_up)
        for topic, held in ((self._prints, aligner.prints), (self._fills, aligner.fills)):
            offsets = self._held_offsets[topic]
            for _ in range(len(offsets) - len(held)):
                offsets.popleft()
        self.event_ts, self._in_doubt = aligner.print_ts or None, False
        return events

    def describe(self, heartbeat: Heartbeat) -> None:
        heartbeat["settings_id"] = self._settings.detector.fingerprint()
        heartbeat["waiting"] = self.engine.feed_health()[:_SYMBOLS_IN_HEARTBEAT]

    def applied(self) -> Offsets:
        held = {topic: offsets[0] for topic, offsets in self._held_offsets.items() if offsets}
        return super().applied() | held

    def wants(self, topic: str) -> bool:
        if topic == self._fills:
            return self._aligner.wants_fills
        return len(self._aligner.prints) < _HELD_PRINT_BATCHES

    def end_in_doubt(self) -> str | None:
        return self._fills if self._in_doubt else None

    def _take_prints(self, records: Sequence[Record], ahead: dict[str, int]) -> list[Refusal]:
        batch, origins, refusals = decode_prints([record.value for record in records], self._gate)
        if ahead:
            offsets = np.array([record.offset for record in records])[origins]
            resume = np.array([ahead.get(symbol, 0) for symbol in batch.symbols], np.int64)
            batch = batch[offsets >= resume[batch.symbol]]
        if len(batch):
            self._aligner.prints.append(batch)
            self._held_offsets[self._prints].append(records[0].offset)
            self.active_at = time.monotonic()
            self._in_doubt |= self._could_outrun_fills(int(batch.ts[-1]), records[-1].timestamp)
        return refusals

    def _take_fills(self, records: Sequence[Record], ahead: dict[str, int]) -> list[Refusal]:
        fills, origins, refusals = decode_fills([record.value for record in records], self._gate)
        placed = zip(fills, (records[origin].offset for origin in origins), strict=True)
        fresh = [(fill, at) for fill, at in placed if at >= ahead.get(fill.symbol, 0)]
        self._aligner.hold_fills(fill for fill, _ in fresh)
        self._held_offsets[self._fills].extend(at for _, at in fresh)
        return refusals

    def _could_outrun_fills(self, print_ts: int, written_ms: int) -> bool:
        """Live prints cannot pass a fill in the moment since we last saw the fills topic's end.

        Prints fed faster than real time can, and so can any if that sight is old.
        """
        margin_s = self._settings.detector.max_fill_delay_s / 4
        is_live = abs(print_ts - written_ms * MILLISECOND) < margin_s * SECOND
        return not is_live or time.time() - self.cursors[self._fills].answered_at > margin_s


class ControllerTask(Task):
    """Needs no skipping after a restart: the controller ignores events that it has applied."""

    engine: Controller

    def __init__(self, settings: Settings, origin: Origin) -> None:
        self.engine = Controller(settings.controller)
        super().__init__(settings, origin)
        self._events: list[Any] = []

    def take(self, topic: str, records: Sequence[Record]) -> list[Refusal]:
        refusals = []
        for number, record in enumerate(records):
            try:
                if event := _controller_input(record.value):
                    self._events.append(event)
            except InputError as error:
                refusals.append(Refusal(number, str(error)))
        self.active_at = time.monotonic()
        return refusals

    def advance(self) -> Sequence[OutputEvent]:
        events, self._events = self._events, []
        if events:
            self.event_ts = events[-1]["ts"]
        return self.engine.process(events)

    def describe(self, heartbeat: Heartbeat) -> None:
        settings = self._settings.controller
        heartbeat["settings_id"] = settings.fingerprint()
        if share := settings.trial_control_share:
            heartbeat["trial"] = {"salt": settings.trial_salt, "control_share": share}


def _controller_input(value: bytes | None) -> Any:
    """A checked evidence or scope_closed event, or None for an event of another type."""
    event = decode_value(value)
    if not isinstance(event, dict) or not isinstance(event.get("type"), str):
        raise InputError("expected an event: a JSON object with a type")
    if event["type"] not in _CONTROLLER_INPUTS:
        return None
    if event.get("schema_version") != SCHEMA_VERSION:
        raise InputError(f"schema_version: expected {SCHEMA_VERSION}; upgrade the controller first")
    try:
        return msgspec.convert(event, _CONTROLLER_INPUTS[event["type"]])
    except msgspec.ValidationError as error:
        raise InputError(f"not a valid {event['type']} event: {error}") from None
