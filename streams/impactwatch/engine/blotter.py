"""One symbol's fills: those seen, those waiting for the market, and their two lanes."""

import msgspec

from impactwatch.engine.lane import Lane
from impactwatch.engine.markouts import MarkoutQueue
from impactwatch.engine.scopes import Policy
from impactwatch.engine.tickets import Ticket, identity
from impactwatch.events.fills import Fill
from impactwatch.stats.resolution import RECENT_FILLS, fill_resolution

MAX_WAITING_FILLS = 2000
REMEMBERED_FILLS = 2048
_MAX_VENUE_CLOCKS = 64
_DIGEST_BYTES = 8


class Blotter(msgspec.Struct):
    markouts: MarkoutQueue
    buys: Lane = msgspec.field(default_factory=Lane)
    sells: Lane = msgspec.field(default_factory=Lane)
    seen: bytearray = bytearray()  # digests of the latest fills, end to end
    recent_stamps: dict[str, list[int]] = {}  # by venue, since each has its own clock

    @property
    def waiting(self) -> int:
        return len(self.buys.queue) + len(self.sells.queue)

    def lane(self, fill: Fill) -> Lane:
        return self.buys if fill.side == "buy" else self.sells

    def admit(self, fill: Fill) -> Ticket | None:
        """A ticket for the fill, or None if it is a resend."""
        digest = identity(fill)
        short = digest[:_DIGEST_BYTES]
        if short in self.seen:
            return None
        self.seen += short
        del self.seen[: -REMEMBERED_FILLS * _DIGEST_BYTES]
        return Ticket(fill, digest.hex())

    def clock_resolution(self, fill: Fill) -> int:
        venue = fill.venue or ""
        if venue not in self.recent_stamps:
            if len(self.recent_stamps) == _MAX_VENUE_CLOCKS:
                del self.recent_stamps[next(iter(self.recent_stamps))]
            self.recent_stamps[venue] = []
        stamps = self.recent_stamps[venue]
        if fill.ts not in stamps:
            stamps.append(fill.ts)
            del stamps[:-RECENT_FILLS]
        return fill_resolution(stamps)

    def shed_farthest(self) -> Ticket:
        """Make room by giving up on the waiting fill that is furthest ahead of the market."""
        undecided = [ticket for ticket in self.tickets() if ticket.result is None]
        farthest = max(reversed(undecided), key=lambda ticket: ticket.fill.ts)
        self.lane(farthest.fill).queue.remove(farthest)
        return farthest

    def tickets(self) -> list[Ticket]:
        return self.buys.queue + self.sells.queue

    def wake_at(self, policy: Policy) -> float:
        """No event can fall due until the clock reaches this."""
        return min(
            self.buys.idle_at(policy),
            self.sells.idle_at(policy),
            *self.markouts.next_due(policy.markout_horizons_ns),
            *[ticket.fill.ts for ticket in self.tickets()],
        )
