"""A small market in which one venue's fills are answered within milliseconds."""

import numpy as np
import pyarrow as pa

START = 1_700_000_000 * 10**9


def leaky_market(symbols=("AAA", "BBB", "CCC"), fills_each=40):
    """Prints and fills as tables, each sorted by symbol first."""
    rng = np.random.default_rng(1)
    prints, fills = [], []
    for symbol in symbols:
        fill_ts = START + np.sort(rng.integers(200 * 10**9, 380 * 10**9, fills_each))
        venue = np.resize(["LEAKY", "CLEAN"], fills_each)
        echoes = fill_ts[venue == "LEAKY"] + 2_000_003
        ts = np.r_[START + rng.integers(0, 400 * 10**9, 1200), echoes]
        steps = np.r_[rng.choice([-1, 1], 1200), np.ones(len(echoes))][np.argsort(ts)]
        bid = 10_000 + np.cumsum(steps)
        quotes = {"ts": np.sort(ts), "bid": bid / 100, "ask": (bid + 2) / 100}
        prints.append(pa.table({"symbol": [symbol] * len(ts), **quotes}))
        fills += [
            {"fill_id": f"{symbol}{n}", "symbol": symbol, "ts": t, "venue": v}
            | {"side": "buy", "price": 100.0, "qty": 10}
            for n, (t, v) in enumerate(zip(fill_ts.tolist(), venue.tolist(), strict=True))
        ]
    return pa.concat_tables(prints), pa.Table.from_pylist(fills)
