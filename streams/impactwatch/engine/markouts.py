"""Markouts wait for their horizons here, apart from scores, so that they never delay one."""

from typing import NamedTuple

from impactwatch.events.fills import Side
from impactwatch.events.outputs import SCHEMA_VERSION, Markout
from impactwatch.stats.prices import basis_points


class AwaitedMarkout(NamedTuple):
    """A fill's next horizon. Ordered by `ts`, for a heap."""

    ts: int
    score_id: str
    horizon: int  # its index among the horizons
    session: int
    fill_id: str
    side: Side
    mid: float
    price: float | None


def markout_event(awaited: AwaitedMarkout, symbol: str, horizon_ns: int, mid: float) -> Markout:
    """`mid` is NaN where trading broke off before the horizon, which gives null markouts."""
    ts, score_id, horizon, _, fill_id, side, fill_mid, price = awaited
    sign = 1 if side == "buy" else -1
    return {
        "type": "markout",
        "schema_version": SCHEMA_VERSION,
        "id": f"{score_id}-markout{horizon}",
        "ts": ts,
        "fill_id": fill_id,
        "score_id": score_id,
        "symbol": symbol,
        "side": side,
        "horizon_ns": horizon_ns,
        "markout_bps": basis_points(sign * (mid - fill_mid), fill_mid),
        "from_price_bps": None if price is None else basis_points(sign * (mid - price), price),
    }
