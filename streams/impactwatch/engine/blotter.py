"""One symbol's fills: those seen, those waiting for the market, and their two lanes."""

from heapq import heappop, heappush

import msgspec

from impactwatch.engine.lane import Lane
from impactwatch.engine.markouts import AwaitedMarkout
from impactwatch.engine.scopes import Policy
from impactwatch.engine.tickets import Ticket, identity
from impactwatch.engine.trial import Result
from impactwatch.events.fills import Fill
from impactwatch.stats.resolution import RECENT_FILLS, fill_resolution

MAX_WAITING_FILLS = 2000
REMEMBERED_FILLS = 2048
MAX_MARKOUTS_PER_PERIOD = 1000
_MAX_VENUE_CLOCKS = 64
_DIGEST_BYTES = 8


class Blotter(msgspec.Struct):
    buys: Lane = msgspec.field(default_factory=Lane)
    sells: Lane = msgspec.field(default_factory=Lane)
    seen: bytearray = bytearray()  # digests of the latest fills, end to end
    recent_stamps: dict[str, list[int]] = {}  # by venue, since each has its own clock
    markouts: list[AwaitedMarkout] = []  # a heap
    markout_period: int = 0
    markouts_in_period: int = 0

    @property
    def waiting(self) -> int:
        return len(self.buys.queue) + len(self.sells.queue)

    def lane(self, fill: Fill) -> Lane:
        return self.buys if fill.side == "buy" else self.sells

    def admit(self, fill: Fill) -> Ticket | None:
        """A ticket for the fill, or None if it is a resend."""
        digest = identity(fill)
        if digest[:_DIGEST_BYTES] in self.seen:
            return None
        self.seen += digest[:_DIGEST_BYTES]
        del self.seen[: -REMEMBERED_FILLS * _DIGEST_BYTES]
        return Ticket(fill, digest.hex())

    def clock_resolution(self, fill: Fill) -> int:
        venue = fill.venue or ""
        stamps = self.recent_stamps.pop(venue, [])
        if fill.ts not in stamps:
            stamps = [*stamps[1 - RECENT_FILLS :], fill.ts]
        self.recent_stamps[venue] = stamps
        if len(self.recent_stamps) > _MAX_VENUE_CLOCKS:
            del self.recent_stamps[next(iter(self.recent_stamps))]
        return fill_resolution(stamps)

    def allow_markouts(self, fill: Fill, period_ns: int) -> bool:
        """Bound the markouts that wait, by a rule that looks at fills alone."""
        if fill.ts // period_ns != self.markout_period:
            self.markout_period, self.markouts_in_period = fill.ts // period_ns, 0
        self.markouts_in_period += 1
        return self.markouts_in_period <= MAX_MARKOUTS_PER_PERIOD

    def shed_farthest(self) -> Ticket:
        """Make room by giving up on the waiting fill that is furthest ahead of the market."""
        undecided = [ticket for ticket in self.tickets() if ticket.result is None]
        farthest = max(reversed(undecided), key=lambda ticket: ticket.fill.ts)
        self.lane(farthest.fill).queue.remove(farthest)
        return farthest

    def tickets(self) -> list[Ticket]:
        return self.buys.queue + self.sells.queue

    def await_markouts(self, ticket: Ticket, result: Result, first_horizon_ns: int) -> None:
        fill = ticket.fill
        about = result.session, fill.fill_id, fill.side, result.mid, fill.price
        heappush(self.markouts, AwaitedMarkout(fill.ts + first_horizon_ns, ticket.id, 0, *about))

    def due_markouts(self, clock: int, horizons_ns: list[int]) -> list[AwaitedMarkout]:
        due = []
        while self.markouts and self.markouts[0].ts < clock:
            due.append(awaited := heappop(self.markouts))
            ts, score_id, horizon, *about = awaited
            if horizon + 1 < len(horizons_ns):
                next_ts = ts + horizons_ns[horizon + 1] - horizons_ns[horizon]
                heappush(
                    self.markouts, AwaitedMarkout._make((next_ts, score_id, horizon + 1, *about))
                )
        return due

    def wake_at(self, policy: Policy) -> float:
        """No event can fall due until the clock reaches this."""
        times = [ticket.fill.ts for ticket in self.tickets()]
        if self.markouts:
            times.append(self.markouts[0].ts)
        return min(self.buys.idle_at(policy), self.sells.idle_at(policy), *times)
