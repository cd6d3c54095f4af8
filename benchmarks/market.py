"""The workload of every benchmark: half of the quotes move the mid, and 1 fill per 100 quotes."""

import numpy as np

from impactwatch.events.fills import SIDES, Fill
from impactwatch.events.prints import PrintBatch
from impactwatch.units import SECOND

QUOTES_PER_FILL = 100
START_TS = 1_700_000_000 * SECOND


class Market:
    """Random walks with Poisson arrivals, `rate` quotes a second in all. Fills have a venue."""

    def __init__(self, symbols: int = 50, rate: float = 10_000, seed: int = 1) -> None:
        self.symbols = [f"S{n:04}" for n in range(symbols)]
        self._rate = rate
        self._rng = np.random.default_rng(seed)
        self._ts = START_TS
        self._cents = np.full(symbols, 50_000)
        self._fills = 0

    def take(self, quotes: int) -> tuple[PrintBatch, list[Fill]]:
        """The next stretch of the market."""
        rng = self._rng
        ts = self._ts + np.cumsum(1 + rng.exponential(SECOND / self._rate, quotes).astype(int))
        symbol = rng.integers(len(self.symbols), size=quotes)
        cents = rng.choice([-1, 0, 0, 1], quotes)
        by_symbol = np.split(np.argsort(symbol, kind="stable"), np.bincount(symbol).cumsum()[:-1])
        for n, rows in enumerate(by_symbol):
            if len(rows):
                cents[rows] = self._cents[n] + cents[rows].cumsum()
                self._cents[n] = cents[rows[-1]]
        bid, ask = cents / 100, (cents + 2) / 100
        fills = [
            Fill(
                f"F{self._fills + n}",
                self.symbols[symbol[row]],
                int(ts[row]) + 1,
                SIDES[rng.integers(2)],
                float(bid[row]),
                100.0,
                venue=f"V{rng.integers(4)}",
            )
            for n, row in enumerate(range(0, quotes, QUOTES_PER_FILL))
        ]
        self._ts, self._fills = int(ts[-1]), self._fills + len(fills)
        return PrintBatch.from_columns(self.symbols, ts, symbol=symbol, bid=bid, ask=ask), fills
