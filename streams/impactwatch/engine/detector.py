"""The detector: prints and fills in; scores, evidence, markouts and self-checks out.

What comes out does not depend on how the two inputs are interleaved or batched, as long as no
fill is `late` or `overflow`s.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from impactwatch.engine.blotter import MAX_WAITING_FILLS, Blotter
from impactwatch.engine.book import BOOK, Books, name_hash
from impactwatch.engine.history import Histories
from impactwatch.engine.market import MARKET
from impactwatch.engine.markouts import MarkoutQueue, markout_events
from impactwatch.engine.scopes import Policy
from impactwatch.engine.storage import as_bytes, decode_snapshot, grown
from impactwatch.engine.tickets import Ticket, amendment_event, score_event, unscored
from impactwatch.engine.trial import QUESTION, RESULT, Outcome, Result, run_trials
from impactwatch.errors import StateError
from impactwatch.events.fills import Fill
from impactwatch.events.heartbeat import FeedHealth
from impactwatch.events.outputs import SCHEMA_VERSION, Calibration, DetectorEvent
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import DetectorSettings
from impactwatch.units import nanoseconds

_OPEN = Outcome.OPEN.value
_NEVER = np.iinfo(np.int64).max
# Stored state has these built in. Other settings may change from one run to the next.
_SETTINGS_IN_STATE = ("model", "window", "print_resolution_ns", "markout_horizons_s")


class _Snapshot(msgspec.Struct):
    settings: dict[str, Any]
    book: bytes
    history: dict[str, Any]
    blotter: Blotter | None


class Detector:
    """Any number of symbols, each independent of the rest.

    >>> from impactwatch.events.prints import end_of_data
    >>> detector, ts = Detector(DetectorSettings()), 1_700_000_000_000_000_001
    >>> detector.add_fills([Fill("f1", "AAPL", ts, "buy", 189.5, 100)])
    []
    >>> [event["status"] for event in detector.add_prints(end_of_data({"AAPL": ts}))]
    ['no_market']
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._policy = Policy.of(settings)
        self._rules = nanoseconds(settings.horizon_s), settings.guard_ns, settings.test == "joint"
        self._books = Books(settings)
        self._histories = Histories(settings)
        self._blotters: dict[int, Blotter] = {}
        self._wake_at = np.zeros(0, np.int64)
        self._changed = np.zeros(0, np.bool_)
        self._slots = 0
        self._scratch = np.zeros(1, MARKET)

    def add_fills(self, fills: Iterable[Fill]) -> list[DetectorEvent]:
        events: list[DetectorEvent] = []
        touched: dict[int, int] = {}  # each symbol's clock
        for fill in fills:
            slot = self._books.slot(fill.symbol)
            blotter = self._blotters.get(slot) or self._open_blotter(slot)
            if blotter.waiting >= MAX_WAITING_FILLS:
                self._settle([slot], events)
            if ticket := blotter.admit(fill):
                if slot not in touched:
                    touched[slot] = int(self._clocks[slot])
                self._enqueue(ticket, blotter, touched[slot], events)
        self._settle(list(touched), events)
        self._changed[list(touched)] = True
        return events

    def add_prints(self, batch: PrintBatch) -> list[DetectorEvent]:
        events: list[DetectorEvent] = []
        for slots, ticks in self._books.steps(batch):
            self._ensure_slots()
            events += map(self._calibration_event, self._histories.append(ticks).tolist())
            touched = np.bincount(slots).nonzero()[0]
            self._changed[touched] = True
            due = touched[self._clocks[touched] >= self._wake_at[touched]]
            self._settle(due.tolist(), events)
            self._histories.trim(touched, self._books.records, self._policy.fill_patience_ns)
        return events

    def waiting_fills(self, symbol: str) -> int:
        blotter = self._blotters.get(self._books.slots.get(symbol, -1))
        return blotter.waiting if blotter else 0

    def feed_health(self) -> list[FeedHealth]:
        """The symbols with fills that their prints have not reached, longest wait first."""
        health: list[FeedHealth] = []
        for slot, blotter in self._blotters.items():
            if not blotter.waiting:
                continue
            clock = int(self._clocks[slot])
            if ahead := [t.fill.ts for t in blotter.tickets() if t.fill.ts >= clock]:
                health.append(
                    {
                        "symbol": self._books.symbols[slot],
                        "print_ts": clock or None,
                        "waiting_fills": len(ahead),
                        "oldest_waiting_ts": min(ahead),
                    }
                )
        return sorted(health, key=lambda symbol: symbol["oldest_waiting_ts"])

    def take_changed(self) -> list[str]:
        """The symbols whose state has changed since the last call."""
        changed = self._changed.nonzero()[0]
        self._changed[changed] = False
        return [self._books.symbols[slot] for slot in changed.tolist()]

    def snapshot(self, symbol: str) -> bytes:
        slot = self._books.slot(symbol)
        self._ensure_slots()
        book = as_bytes(self._books.records[slot : slot + 1]).tobytes()
        history, blotter = self._histories.snapshot(slot), self._blotters.get(slot)
        return msgspec.msgpack.encode(_Snapshot(self._built_in_settings(), book, history, blotter))

    def restore(self, symbol: str, snapshot: bytes) -> None:
        """Take up a symbol that this detector has not yet seen."""
        state = decode_snapshot(symbol, snapshot, _Snapshot)
        if (len(state.book), len(state.history["market"])) != (BOOK.itemsize, MARKET.itemsize):
            raise StateError(f"the state of {symbol} has a layout that this release does not know")
        for name, value in self._built_in_settings().items():
            if state.settings[name] != value:
                raise StateError(
                    f"the state of {symbol} was built with detector.{name} = "
                    f"{state.settings[name]!r}, not {value!r}: restore that setting, "
                    "or start afresh under a new worker.group"
                )
        slot = self._books.slot(symbol)
        self._ensure_slots()
        self._books.records[slot] = np.frombuffer(state.book, BOOK)[0]
        self._histories.restore(slot, state.history)
        if state.blotter:
            self._blotters[slot], self._wake_at[slot] = state.blotter, 0

    @property
    def _clocks(self) -> NDArray[np.int64]:
        return self._books.records["clock"]

    def _built_in_settings(self) -> dict[str, Any]:
        values = {name: getattr(self._settings, name) for name in _SETTINGS_IN_STATE}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def _ensure_slots(self) -> None:
        count = len(self._books.symbols)
        if count > self._slots:
            self._histories.ensure_slots(count)
            self._wake_at, self._changed = grown(self._wake_at, count), grown(self._changed, count)
            self._wake_at[self._slots : count], self._slots = _NEVER, count

    def _open_blotter(self, slot: int) -> Blotter:
        self._blotters[slot] = Blotter(MarkoutQueue([[] for _ in self._policy.markout_horizons_ns]))
        return self._blotters[slot]

    def _enqueue(
        self, ticket: Ticket, blotter: Blotter, clock: int, events: list[DetectorEvent]
    ) -> None:
        fill = ticket.fill
        if fill.is_amendment:
            events.append(amendment_event(ticket))
        else:
            ticket.resolution = self._settings.fill_resolution_ns or blotter.clock_resolution(fill)
            if horizons := self._policy.markout_horizons_ns:
                ticket.wants_markouts = blotter.markouts.has_room(fill.ts, horizons[-1])
            if fill.ts + self._policy.max_delay_ns < clock:
                events.append(unscored(ticket, "late"))
                return
        blotter.lane(fill).enqueue(ticket, self._policy.max_delay_ns)
        if blotter.waiting > MAX_WAITING_FILLS:
            shed = blotter.shed_farthest()
            if not shed.fill.is_amendment:
                events.append(unscored(shed, "overflow"))

    def _settle(self, slots: list[int], events: list[DetectorEvent]) -> None:
        """Emit all that has become certain for these symbols."""
        if not slots:
            return
        self._ensure_slots()
        clocks = self._clocks[slots].tolist()
        due = [
            (slot, self._blotters[slot], clock) for slot, clock in zip(slots, clocks, strict=True)
        ]
        self._decide_trials(due, events)
        for _, blotter, clock in due:
            blotter.buys.settle(clock, self._policy, events)
            blotter.sells.settle(clock, self._policy, events)
        self._mark_out(due, events)
        self._wake_at[slots] = [min(blotter.wake_at(self._policy), _NEVER) for _, blotter, _ in due]

    def _decide_trials(
        self, due: list[tuple[int, Blotter, int]], events: list[DetectorEvent]
    ) -> None:
        reached = [
            (slot, blotter, ticket)
            for slot, blotter, clock in due
            for ticket in blotter.tickets()
            if ticket.result is None and ticket.fill.ts < clock and not ticket.fill.is_amendment
        ]
        if not reached:
            return
        questions = np.array([_question(slot, ticket) for slot, _, ticket in reached], QUESTION)
        results = np.zeros(len(reached), RESULT)
        state = self._histories.tapes, self._histories.blocks, self._books.records
        run_trials(*state, self._rules, questions, results, self._scratch)
        for (_, blotter, ticket), row in zip(reached, results.tolist(), strict=True):
            if row[0] != _OPEN:
                ticket.result = result = Result(*row)
                events.append(score_event(ticket, result))
                if result.session and ticket.wants_markouts:
                    blotter.markouts.add(ticket, result)

    def _mark_out(self, due: list[tuple[int, Blotter, int]], events: list[DetectorEvent]) -> None:
        for horizon, horizon_ns in enumerate(self._policy.markout_horizons_ns):
            slots, fills = [], []
            for slot, blotter, clock in due:
                if taken := blotter.markouts.take_due(horizon, clock - horizon_ns):
                    slots += [slot] * len(taken)
                    fills += taken
            if fills:
                times = [fill.fill_ts + horizon_ns for fill in fills]
                mids = self._histories.mids_at(slots, times, [fill.session for fill in fills])
                symbols = [self._books.symbols[slot] for slot in slots]
                events += markout_events(symbols, fills, mids, horizon_ns)

    def _calibration_event(self, report: tuple[int, int, int, float, int, int]) -> Calibration:
        slot, ts, placebos, share, failing, resolution = report
        symbol = self._books.symbols[slot]
        return {
            "type": "calibration",
            "schema_version": SCHEMA_VERSION,
            "id": f"{symbol}@{ts}-placebo{placebos}",
            "ts": ts,
            "symbol": symbol,
            "placebos": placebos,
            "share_below_5pct": min(share, 1.0),
            "calibrated": not failing,
            "resolution_ns": resolution,
        }


def _question(slot: int, ticket: Ticket) -> tuple[int, ...]:
    """In the order of QUESTION."""
    fill = ticket.fill
    direction, may_move_the_price = fill.side == "sell", fill.liquidity != "maker"
    return slot, fill.ts, direction, ticket.resolution, may_move_the_price, name_hash(fill.symbol)
