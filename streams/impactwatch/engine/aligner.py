"""Feed a detector from two topics, either of which may be hours ahead of the other.

Prints that passed an unread fill would make it `late`, and fills far ahead of their prints would
`overflow`. So while there is a backlog, each input is held until the other has caught up.
"""

from collections import Counter, deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from impactwatch.engine.blotter import MAX_WAITING_FILLS
from impactwatch.engine.book import LONGEST_SILENCE_NS
from impactwatch.engine.detector import Detector
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import DetectorEvent
from impactwatch.events.prints import PrintBatch

FILLS_LOOK_AHEAD = 20_000
_FILLS_PER_STEP = MAX_WAITING_FILLS // 4


class Aligner:
    """One partition's unapplied input. Counts of what was applied let a driver track offsets."""

    def __init__(self, detector: Detector) -> None:
        self.fills: list[Fill] = []
        self.prints: deque[PrintBatch] = deque()
        self.print_ts = 0  # of the last print applied
        self._detector = detector
        self._times: NDArray[np.int64] = np.empty(0, np.int64)

    def hold_fills(self, fills: Iterable[Fill]) -> None:
        held = len(self.fills)
        self.fills += fills
        times = np.array([fill.ts for fill in self.fills[held:]], np.int64)
        self._times = np.concatenate([self._times, times])

    @property
    def wants_fills(self) -> bool:
        return len(self.fills) < FILLS_LOOK_AHEAD or bool(self.prints)

    def advance(self, fills_caught_up: bool, prints_caught_up: bool) -> list[DetectorEvent]:
        """Apply all that is safe to apply. A batch of prints goes whole or not at all."""
        events: list[DetectorEvent] = []
        while self.prints and (fills_caught_up or self.sees_past(self.prints[0])):
            events += self.apply(self.prints.popleft())
        # Fills that the market has already reached need wait for nothing.
        reached = int(self.prints[0].ts.min()) if self.prints else self.print_ts
        self._give_fills(self._count_through(reached, len(self.fills)), events)
        if prints_caught_up and not self.prints:
            self._give_fills(self._count_with_room(), events)
        return events

    def sees_past(self, batch: PrintBatch) -> bool:
        """Whether the fills held reach so far that no unread one could come before the batch."""
        if len(self.fills) < FILLS_LOOK_AHEAD:
            return False
        return bool(self._times[-_FILLS_PER_STEP:].min() > batch.ts.max())

    def apply(self, batch: PrintBatch) -> list[DetectorEvent]:
        """Apply a batch, each part of it after the fills that it would pass."""
        events: list[DetectorEvent] = []
        self.print_ts = int(batch.ts[-1])
        while (rows := self._rows_before_next_step(batch)) < len(batch):
            self._give_fills(_FILLS_PER_STEP, events)
            events += self._detector.add_prints(batch[:rows])
            batch = batch[rows:]
        if self.fills:
            self._give_fills(self._count_through(int(batch.ts.max()), _FILLS_PER_STEP), events)
        return events + self._detector.add_prints(batch)

    def _rows_before_next_step(self, batch: PrintBatch) -> int:
        """How many rows pass no fill beyond the first step's worth."""
        if len(self.fills) <= _FILLS_PER_STEP:
            return len(batch)
        limit = self._times[_FILLS_PER_STEP:].min()
        passes = batch.ts > limit
        # A lone wild timestamp does not move the detector's clock, so it passes nothing.
        wild = (batch.ts > limit + 2 * LONGEST_SILENCE_NS) & (batch.status == 0)
        passes[1:-1] &= ~wild[1:-1] | passes[:-2] | passes[2:]
        return int(passes.argmax()) if passes.any() else len(batch)

    def _count_through(self, ts: int, among: int) -> int:
        """The length of the shortest run of held fills that has all those up to `ts`."""
        if not self.fills:
            return 0
        due = (self._times[:among] <= ts).nonzero()[0]
        return int(due[-1]) + 1 if len(due) else 0

    def _count_with_room(self) -> int:
        added: Counter[str] = Counter()
        for count, fill in enumerate(self.fills):
            added[fill.symbol] += 1
            if added[fill.symbol] + self._detector.waiting_fills(fill.symbol) > _FILLS_PER_STEP:
                return count
        return len(self.fills)

    def _give_fills(self, count: int, events: list[DetectorEvent]) -> None:
        if count:
            events += self._detector.add_fills(self.fills[:count])
            del self.fills[:count]
            self._times = self._times[count:]
