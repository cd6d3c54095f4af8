"""One side of one symbol: its scopes, and the order in which fills update them.

A lane's events form one numbered sequence that does not depend on when prints and fills arrived.
Fills leave the queue in the order of the fills topic, and a scope goes idle either when a later
fill shows it or when no earlier fill could still be accepted.
"""

import math

import msgspec

from impactwatch.engine.scopes import Drift, Policy, ScopeEvidence
from impactwatch.engine.tickets import WITH_P_VALUE, Ticket
from impactwatch.engine.trial import Result
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import SCHEMA_VERSION, DetectorEvent, Evidence, ScopeClosed
from impactwatch.events.scope import Scope, scope_key

MAX_SCOPES = 256


class Lane(msgspec.Struct):
    queue: list[Ticket] = []
    newest_queued_ts: int = 0
    scopes: dict[str, ScopeEvidence] = {}  # least recently used first
    drift: Drift = msgspec.field(default_factory=Drift)
    fill_ts: int = 0
    event_ts: int = 0
    seq: int = 0

    def enqueue(self, ticket: Ticket, max_delay_ns: int) -> None:
        """Join the queue, but never behind a fill from so far ahead that we would go stale."""
        self.queue.append(ticket)
        limit = ticket.fill.ts + max_delay_ns
        if self.newest_queued_ts > limit and not ticket.fill.is_amendment:
            self.queue.sort(key=lambda queued: queued.fill.ts > limit)
        self.newest_queued_ts = max(self.newest_queued_ts, ticket.fill.ts)

    def settle(self, clock: int, policy: Policy, events: list[DetectorEvent]) -> None:
        """Apply the decided fills at the head of the queue, and close idle scopes."""
        done = 0
        for ticket in self.queue:
            fill, result = ticket.fill, ticket.result
            if result is None and not (fill.is_amendment and fill.ts < clock):
                break
            done += 1
            self._close_idle(fill.ts, policy, events)
            if result is not None and result.outcome in WITH_P_VALUE:
                self._count(ticket, result, policy, events)
            elif fill.kind == "bust":
                self._withdraw(ticket, policy, events)
        del self.queue[:done]
        self._close_idle(clock - policy.fill_patience_ns, policy, events)

    def idle_at(self, policy: Policy) -> float:
        """The clock reading at which the next scope will close for want of fills."""
        for oldest in self.scopes.values():
            return oldest.ts + policy.idle_ns + policy.fill_patience_ns
        return math.inf

    def _count(
        self, ticket: Ticket, result: Result, policy: Policy, events: list[DetectorEvent]
    ) -> None:
        fill = ticket.fill
        self.fill_ts = max(self.fill_ts, fill.ts)
        self.event_ts = max(self.event_ts, result.end)
        self.drift.advance(fill, result)
        touched, updates, blamed = self._touch_scopes(fill, policy, events), [], False
        for dimension, scope in touched:
            if update := scope.count(ticket, result, self.fill_ts, self.drift, policy):
                update["id"] = f"{ticket.id}-{dimension}"
                updates.append(update)
                blamed |= scope.e_value >= policy.threshold
        if blamed:
            # Drift that timing puts down to us must not later pass for someone else's.
            for _, scope in touched:
                scope.drift = scope.variation = 0.0
        self._emit(updates, events)

    def _withdraw(self, ticket: Ticket, policy: Policy, events: list[DetectorEvent]) -> None:
        busted = ticket.fill.ref_id or ticket.fill.fill_id
        self.event_ts = max(self.event_ts, ticket.fill.ts)
        updates = []
        for number, scope in enumerate(self.scopes.values()):
            if update := scope.withdraw(busted, self.drift, policy):
                update["id"] = f"{ticket.id}-{number}"
                updates.append(update)
        self._emit(updates, events)

    def _emit(self, updates: list[Evidence], events: list[DetectorEvent]) -> None:
        for update in updates:
            self.seq += 1
            update["seq"], update["ts"] = self.seq, self.event_ts
        if updates:
            updates[-1]["last"] = True
            events += updates

    def _touch_scopes(
        self, fill: Fill, policy: Policy, events: list[DetectorEvent]
    ) -> list[tuple[str, ScopeEvidence]]:
        """The fill's scopes, narrow ones first, opened if need be and marked as just used."""
        touched: list[tuple[str, ScopeEvidence]] = []
        for dimension in policy.dimensions:
            if (value := getattr(fill, dimension)) is None:
                continue
            key = f"{dimension}={value}"
            evidence = self.scopes.pop(key, None)
            if evidence is None:
                scope: Scope = {"symbol": fill.symbol, "side": fill.side}
                scope[dimension] = value  # type: ignore[literal-required]
                evidence = ScopeEvidence.opened(scope, self.fill_ts, self.drift)
            self.scopes[key] = evidence
            touched.append((dimension, evidence))
        while len(self.scopes) > MAX_SCOPES:
            events.append(self._close(next(iter(self.scopes)), self.event_ts, evicted=True))
        return touched

    def _close_idle(self, now: int, policy: Policy, events: list[DetectorEvent]) -> None:
        idle = []
        for key, scope in self.scopes.items():
            if scope.ts + policy.idle_ns > now:
                break
            idle.append((key, scope.ts + policy.idle_ns))
        for key, idle_ts in idle:
            events.append(self._close(key, idle_ts, evicted=False))

    def _close(self, key: str, ts: int, evicted: bool) -> ScopeClosed:
        scope = self.scopes.pop(key).scope
        self.seq += 1
        self.event_ts = max(self.event_ts, ts)
        return {
            "type": "scope_closed",
            "schema_version": SCHEMA_VERSION,
            "id": f"{scope_key(scope)}@{self.event_ts}",
            "ts": self.event_ts,
            "scope": scope,
            "seq": self.seq,
            "cause": "evicted" if evicted else "idle",
        }
