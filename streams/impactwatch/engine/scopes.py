"""The evidence against one scope: Fisher's window, the e-detector, and the price drift."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import msgspec

from impactwatch.engine.tickets import SCORED, Ticket
from impactwatch.engine.trial import Result
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import SCHEMA_VERSION, Evidence
from impactwatch.events.scope import DIMENSIONS, Dimension, Scope
from impactwatch.settings import DetectorSettings
from impactwatch.stats.fisher import fisher_log_p
from impactwatch.units import SECOND, nanoseconds

# Evidence stops at this multiple of the threshold, so a long leak is forgiven as fast as a short.
CEILING_IN_THRESHOLDS = 100
_WINNING_BETS_KEPT = 16
_SMALLEST_P = 5e-324
_ZERO_PRICE = 1e-12


@dataclass(frozen=True, slots=True)
class Policy:
    """Detector settings in the units that the hot path uses."""

    dimensions: tuple[Dimension | Literal["symbol"], ...]
    markout_horizons_ns: list[int]
    fisher_k: int
    threshold: float
    half_life_ns: int
    idle_ns: int
    max_delay_ns: int
    fill_patience_ns: int  # this far behind the clock, no fill is open or can still be accepted
    settings_id: str

    @classmethod
    def of(cls, settings: DetectorSettings) -> Self:
        max_delay = nanoseconds(settings.max_fill_delay_s)
        blur = max(settings.fill_resolution_ns, SECOND)
        longest_trial = settings.guard_ns + blur + nanoseconds(settings.horizon_s)
        return cls(
            (*(dimension for dimension in DIMENSIONS if dimension in settings.scopes), "symbol"),
            sorted({nanoseconds(horizon) for horizon in settings.markout_horizons_s}),
            settings.fisher_k,
            settings.fills_per_false_alarm,
            nanoseconds(settings.evidence_half_life_s),
            nanoseconds(settings.scope_idle_s),
            max_delay,
            max(max_delay, longest_trial) + 1,
            settings.fingerprint(),
        )


class Drift(msgspec.Struct, gc=False):
    """The market's moves against a lane between its fills, leaving out the fills' own moves."""

    total: float = 0.0
    variation: float = 0.0
    mid: float = 0.0
    calibrated: bool = True
    ts: int = 0
    session: int = 0
    market_travel: float = 0.0
    market_variation: float = 0.0

    def advance(self, fill: Fill, result: Result) -> None:
        if result.start <= self.ts:
            return
        if result.session == self.session and fill.ts > self.ts:
            travel = result.travel_before - self.market_travel
            self.total += travel if fill.side == "buy" else -travel
            self.variation += max(result.variation_before - self.market_variation, 0.0)
        self.ts, self.session, self.mid = result.start, result.session, result.mid
        self.market_travel, self.market_variation = result.travel_after, result.variation_after
        self.calibrated = bool(result.calibrated)


class ScopeEvidence(msgspec.Struct):
    scope: Scope
    ts: int
    lane_drift: float
    lane_variation: float
    drift: float = 0.0
    variation: float = 0.0
    e_value: float = 1.0
    fills: int = 0
    bet_end: int = 0
    winning_bets: dict[str, float] = {}  # by fill id, so that a bust can take one back
    answer_end: int = 0
    surprises: list[float] = []  # -ln p of Fisher's window
    surprise_ids: list[str] = []

    @classmethod
    def opened(cls, scope: Scope, ts: int, lane: Drift) -> Self:
        return cls(scope, ts, lane.total, lane.variation)

    def count(
        self, ticket: Ticket, result: Result, ts: int, lane: Drift, policy: Policy
    ) -> Evidence | None:
        """Take a scored fill. Of fills whose waits overlap, only the first is independent."""
        self._age(ts, lane, policy)
        if result.start < self.bet_end:
            return None
        fill_id = ticket.fill.fill_id
        self.bet_end = result.bet_end
        self.fills += 1
        self.e_value = self.e_value * result.bet if self.e_value > 1 else result.bet
        if result.bet > 1:
            self.e_value = min(self.e_value, CEILING_IN_THRESHOLDS * policy.threshold)
            self.winning_bets[fill_id] = result.bet
            if len(self.winning_bets) > _WINNING_BETS_KEPT:
                del self.winning_bets[next(iter(self.winning_bets))]
        elif self.winning_bets and self.e_value <= 1:
            self.winning_bets.clear()

        if result.start >= self.answer_end:
            self.answer_end = result.end
            self.surprises.append(-math.log(result.p_value))
            self.surprise_ids.append(fill_id)
            while len(self.surprises) > policy.fisher_k:
                del self.surprises[0], self.surprise_ids[0]
        duration = result.end - ticket.fill.ts if result.outcome == SCORED else None
        return self._event(fill_id, result.bet, duration, lane, policy)

    def withdraw(self, fill_id: str, lane: Drift, policy: Policy) -> Evidence | None:
        """Take back what a busted fill added. A losing bet stays: evidence may only fall."""
        if fill_id not in self.surprise_ids and fill_id not in self.winning_bets:
            return None
        if fill_id in self.surprise_ids:
            at = self.surprise_ids.index(fill_id)
            del self.surprises[at], self.surprise_ids[at]
        without = self.e_value / self.winning_bets.pop(fill_id, 1.0)
        self.e_value = max(without, min(self.e_value, 1.0))
        return self._event(fill_id, None, None, lane, policy)

    def _age(self, ts: int, lane: Drift, policy: Policy) -> None:
        kept = 0.5 ** ((ts - self.ts) / policy.half_life_ns)
        if self.e_value > 1:
            self.e_value = max(self.e_value * kept, 1.0)
        self.drift = self.drift * kept + lane.total - self.lane_drift
        self.variation = self.variation * kept * kept + lane.variation - self.lane_variation
        self.ts, self.lane_drift, self.lane_variation = ts, lane.total, lane.variation

    def _event(
        self, fill_id: str, bet: float | None, duration: int | None, lane: Drift, policy: Policy
    ) -> Evidence:
        """The lane gives the event its id and its place in the sequence."""
        log_p = fisher_log_p(sum(self.surprises, 0.0), len(self.surprises))
        return {
            "type": "evidence",
            "schema_version": SCHEMA_VERSION,
            "id": "",
            "ts": 0,
            "seq": 0,
            "last": False,
            "scope": self.scope,
            "fill_id": fill_id,
            "fisher_p": math.exp(log_p) or _SMALLEST_P,
            "fisher_log_p": log_p,
            "fisher_k": len(self.surprises),
            "e_value": self.e_value,
            "threshold": policy.threshold,
            "bet": bet,
            "fills": self.fills,
            "duration_ns": duration,
            "drift_bps": 1e4 * self.drift / abs(lane.mid) if abs(lane.mid) > _ZERO_PRICE else None,
            "drift_z": self.drift / math.sqrt(self.variation) if self.variation > 0 else 0.0,
            "calibrated": lane.calibrated,
            "settings_id": policy.settings_id,
        }
