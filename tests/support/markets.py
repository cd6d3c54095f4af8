"""Small markets whose truth is known, built without the project's own simulator."""

import numpy as np

from impactwatch.backtest.replay import replay
from impactwatch.engine.pipeline import Pipeline
from impactwatch.events.fills import Fill
from impactwatch.events.prints import Print, PrintBatch, end_of_data
from impactwatch.settings import Settings
from impactwatch.units import MILLISECOND, SECOND

T0 = 1_700_000_000 * SECOND


def at(seconds):
    """A time that is not round, so that no coarse clock is inferred from it."""
    return T0 + round(seconds * SECOND) + 7


def settings_with(**values):
    """Keys are those of [detector], or `controller_` followed by one of [controller]."""
    keys = {
        k: k.replace("_", ".", 1) if k.startswith("controller_") else f"detector.{k}"
        for k in values
    }
    return Settings().with_values({keys[name]: value for name, value in values.items()})


def arrivals(rng, rate, start_s, end_s):
    seconds = rng.uniform(start_s, end_s, rng.poisson(rate * (end_s - start_s)))
    return T0 + np.sort(seconds * SECOND).astype(np.int64)


def bursts(rng, rate, end_s):
    """Ups and downs in which each move begets others, mostly its own way, within milliseconds."""
    times = arrivals(rng, rate, 0, end_s)
    signs = rng.choice([1, -1], len(times))
    all_times, all_signs = [times], [signs]
    while len(times):
        children = rng.poisson(0.6, len(times))
        times, signs = np.repeat(times, children), np.repeat(signs, children)
        scale = rng.choice([2, 40], len(times)) * MILLISECOND
        times = times + 1 + rng.exponential(scale).astype(np.int64)
        signs = signs * rng.choice([1, -1], len(times), p=[0.75, 0.25])
        all_times.append(times)
        all_signs.append(signs)
    times, signs = np.concatenate(all_times), np.concatenate(all_signs)
    return np.sort(times[signs > 0]), np.sort(times[signs < 0])


def echoes(rng, fill_ts, share=1.0):
    hit = fill_ts[rng.random(len(fill_ts)) < share]
    return hit + (5 * MILLISECOND * rng.lognormal(0, 0.5, len(hit))).astype(np.int64)


def tape(ups, downs, symbol="X", sizes=None):
    """Quotes that rise at `ups` and fall at `downs`, by `sizes` cents or else one."""
    ts = np.concatenate([ups, downs]).astype(np.int64)
    steps = np.r_[np.ones(len(ups)), -np.ones(len(downs))] * (1 if sizes is None else sizes)
    order = np.argsort(ts, kind="stable")
    bid = 100 + 0.01 * np.r_[0, np.cumsum(steps[order])]
    return PrintBatch.from_columns([symbol], np.r_[T0, ts[order]], bid=bid, ask=bid + 0.02)


def fills_at(times, sides="buy", symbol="X", **columns):
    """Each of `sides` and `columns` is one value for all fills, or one for each."""
    columns = {
        name: np.broadcast_to(values, len(times)).tolist()
        for name, values in {"side": sides, **columns}.items()
    }
    return [
        Fill(
            f"f{n}", symbol, int(ts), price=100.0, qty=1.0, **{k: v[n] for k, v in columns.items()}
        )
        for n, ts in enumerate(times)
    ]


def quote(seconds, bid, **fields):
    return Print("X", at(seconds), bid, fields.pop("ask", bid + 0.02), **fields)


def metronome(start_s, end_s):
    """The mid rises at each whole second and falls back half a second later."""
    return [quote(n / 2, 100.01 - n % 2 / 100) for n in range(2 * start_s, 2 * end_s)]


def run(prints, fills, **settings):
    """All events, for a batch and fills that are each in time order."""
    return list(replay([prints], fills, settings_with(**settings)))


def run_as_given(rows, fills, **settings):
    """All events, for a few rows and fills taken in the order given."""
    pipeline = Pipeline(settings_with(**settings))
    events = pipeline.add_fills(fills) + pipeline.add_prints(PrintBatch.from_rows(rows))
    last_ts = max(item.ts for item in (*rows, *fills))
    return events + pipeline.add_prints(end_of_data({"X": last_ts}))


def of_type(events, kind, **scope):
    """Events of a type. Those with a scope must have exactly `scope` beside symbol and side."""
    return [
        event
        for event in events
        if event["type"] == kind
        and {k: v for k, v in event.get("scope", scope).items() if k not in ("symbol", "side")}
        == scope
    ]


def p_values(events, field="p_value"):
    return np.array([e[field] for e in of_type(events, "fill_score") if e[field] is not None])


def by_id(events):
    """Fails if an id repeats with other content."""
    found = {}
    for event in events:
        assert found.setdefault(event["id"], event) == event
    return found


def busy_market(seed, symbols=("A", "B", "C"), seconds=400):
    """A bit of everything, in time order: bursts, a leaky venue, orders, sweeps, a halt, a bust."""
    rng = np.random.default_rng(seed)
    rows, fills = [], []
    for symbol in symbols:
        ups, downs = bursts(rng, 3, seconds)
        times = arrivals(rng, 1, 5, seconds)
        times = np.sort(np.r_[times, rng.choice(times, len(times) // 10)])
        venues = rng.choice(["LEAKY", "CLEAN"], len(times))
        sides = rng.choice(["buy", "sell"], len(times), p=[0.8, 0.2])
        leaking = (venues == "LEAKY") & (sides == "buy") & ((times - T0) // (80 * SECOND) % 2 == 1)
        orders = [f"order-{(ts - T0) // (50 * SECOND)}" for ts in times]
        own = fills_at(times, sides, symbol, venue=venues, order_id=orders)
        fills += own + [fill._replace(kind="bust", ts=fill.ts + 2 * SECOND) for fill in own[::40]]
        rows += tape(np.r_[ups, echoes(rng, times[leaking])], downs, symbol).rows()
        rows.append(Print(symbol, at(rng.uniform(0, seconds)), status=2))
    return PrintBatch.from_rows(sorted(rows, key=_ts)), sorted(fills, key=_ts)


def _ts(item):
    return item.ts
