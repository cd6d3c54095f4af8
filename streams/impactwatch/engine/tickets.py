"""A fill's passage through the detector: who it is, and how its trial came out."""

from hashlib import blake2b

import msgspec

from impactwatch.engine.trial import Outcome, Result
from impactwatch.events.fills import Fill
from impactwatch.events.outputs import SCHEMA_VERSION, Amendment, FillScore, ScoreStatus
from impactwatch.units import MILLISECOND, readable_duration

_STATUSES: dict[int, ScoreStatus] = {
    Outcome.SCORED: "scored",
    Outcome.CENSORED: "censored",
    Outcome.WARMING_UP: "warming_up",
    Outcome.INTERRUPTED: "interrupted",
    Outcome.NO_MARKET: "no_market",
    Outcome.LATE: "late",
}
SCORED = Outcome.SCORED.value
WITH_P_VALUE = SCORED, Outcome.CENSORED.value
_COARSE_NS = 10 * MILLISECOND
_encode = msgspec.msgpack.Encoder().encode


class Ticket(msgspec.Struct, gc=False):
    fill: Fill
    id: str
    resolution: int = 1
    wants_markouts: bool = True
    result: Result | None = None


def identity(fill: Fill) -> bytes:
    """Equal for a fill and its resend; different for two real fills under one id."""
    fill_id, symbol, ts, side, price, qty, order_id, venue, _, _, _, kind, _ = fill
    amounts = float(price or 0), float(qty or 0)
    facts = _encode((symbol, fill_id, ts, side, amounts, order_id, venue, kind))
    return blake2b(facts, digest_size=12).digest()


def unscored(ticket: Ticket, status: ScoreStatus) -> FillScore:
    fill = ticket.fill
    return {
        "type": "fill_score",
        "schema_version": SCHEMA_VERSION,
        "id": ticket.id,
        "ts": fill.ts,
        "fill_id": fill.fill_id,
        "symbol": fill.symbol,
        "side": fill.side,
        "fill_ts": fill.ts,
        "venue": fill.venue,
        "counterparty": fill.counterparty,
        "strategy": fill.strategy,
        "order_id": fill.order_id,
        "status": status,
        "p_value": None,
        "timing_p": None,
        "size_p": None,
        "duration_ns": None,
        "mid": None,
        "move": None,
        "guard_ns": 0,
        "warning": None,
    }


def score_event(ticket: Ticket, result: Result) -> FillScore:
    score = unscored(ticket, _STATUSES[result.outcome])
    score["ts"] = result.end
    score["guard_ns"] = result.start - ticket.fill.ts
    if result.session:
        score["mid"] = result.mid
    if result.outcome in WITH_P_VALUE:
        if ticket.resolution >= _COARSE_NS or result.print_resolution >= _COARSE_NS:
            score["warning"] = _clock_warning(ticket.resolution, result.print_resolution)
        score["p_value"], score["timing_p"] = result.p_value, result.timing_p
        score["duration_ns"] = result.end - ticket.fill.ts
    if result.outcome == SCORED:
        score["size_p"], score["move"] = result.size_p, result.move
    return score


def amendment_event(ticket: Ticket) -> Amendment:
    fill = ticket.fill
    return {
        "type": "amendment",
        "schema_version": SCHEMA_VERSION,
        "id": ticket.id,
        "ts": fill.ts,
        "kind": "bust" if fill.kind == "bust" else "correction",
        "fill_id": fill.ref_id or fill.fill_id,
        "symbol": fill.symbol,
        "side": fill.side,
        "price": fill.price,
        "qty": fill.qty,
    }


def _clock_warning(fill_resolution: int, print_resolution: int) -> str:
    coarser = "fills" if fill_resolution > print_resolution else "prints"
    step = readable_duration(max(fill_resolution, print_resolution))
    return f"{coarser} are stamped only to {step}: a faster reaction cannot be told from chance"
