"""A market that is stepped through time, so that a router can trade against it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from impactwatch.backtest.simulator.background import draw_background, quotes
from impactwatch.backtest.simulator.scenario import DEFAULT_START, Leak, Scenario
from impactwatch.events.fills import Fill, Side
from impactwatch.events.prints import PrintBatch
from impactwatch.units import SECOND

_TICKS_PER_UNIT = 100
_FIRST_MID_TICKS = 20_000
_DRAWN_AT_ONCE_NS = 10 * SECOND
_FOLLOW_DELAY_S = 0.7


class Market:
    """The background depends on the seed alone, not on the steps taken or the fills made.

    >>> market = Market(Scenario(), seed=7)
    >>> warm_up = market.advance(market.now + 60 * SECOND)
    >>> market.execute("SIM", "buy", "CLEAN").price == float(warm_up.ask[-1])
    True
    """

    def __init__(self, scenario: Scenario, seed: int = 0, start: int = DEFAULT_START) -> None:
        self.scenario = scenario
        self.start = self.now = self._drawn_to = start
        self._background_rng, self._leak_rng = np.random.default_rng(seed).spawn(2)
        count = len(scenario.symbols)
        self._mid = np.full(count, _FIRST_MID_TICKS)
        self._half_spread = np.ones(count, np.int64)
        self._coming = quotes([start] * count, np.arange(count), 0)
        self._fills = 0

    def advance(self, ts: int) -> PrintBatch:
        """The quotes up to and including `ts`. Time never runs back."""
        self.now = max(self.now, ts)
        rows = [self._coming]
        while self._drawn_to < self.now:
            span = self._drawn_to, _DRAWN_AT_ONCE_NS
            rows.append(draw_background(self.scenario, *span, self._background_rng))
            self._drawn_to += _DRAWN_AT_ONCE_NS
        coming = np.concatenate(rows)
        due = coming["ts"] <= self.now
        self._coming = coming[~due]
        return self._publish(np.sort(coming[due], order="ts"))

    def execute(
        self,
        symbol: str,
        side: Side,
        venue: str,
        qty: float = 100,
        order_id: str | None = None,
        strategy: str | None = None,
    ) -> Fill:
        """Cross the spread now."""
        index, sign = self.scenario.symbols.index(symbol), 1 if side == "buy" else -1
        leak = self.scenario.leak
        if leak and self.is_leaking(venue) and self._leak_rng.random() < leak.share:
            self._coming = np.concatenate([self._coming, self._echo(leak, index, sign)])
        self._fills += 1
        price = int(self._mid[index] + sign * self._half_spread[index]) / _TICKS_PER_UNIT
        fill = Fill(f"F{self._fills}", symbol, self.now, side, price, qty, order_id, venue)
        return fill._replace(strategy=strategy, liquidity="taker")

    def is_leaking(self, venue: str) -> bool:
        leak, elapsed_s = self.scenario.leak, (self.now - self.start) / SECOND
        return leak is not None and venue == leak.venue and leak.from_s <= elapsed_s < leak.until_s

    def _echo(self, leak: Leak, symbol: int, sign: int) -> NDArray[Any]:
        delay_s = leak.delay_s * self._leak_rng.lognormal(0, 0.25)
        later_s = np.append(0, self._leak_rng.exponential(_FOLLOW_DELAY_S, leak.follow_ticks))
        times = self.now + 1 + ((delay_s + later_s) * SECOND).astype(np.int64)
        return quotes(times, symbol, sign * np.array([leak.echo_ticks, *[1] * leak.follow_ticks]))

    def _publish(self, rows: NDArray[Any]) -> PrintBatch:
        mids, half_spreads = np.empty(len(rows), np.int64), rows["half_spread"]
        for symbol in np.unique(rows["symbol"]):
            own = np.flatnonzero(rows["symbol"] == symbol)
            mids[own] = self._mid[symbol] + rows["ticks"][own].cumsum()
            self._mid[symbol], self._half_spread[symbol] = mids[own[-1]], half_spreads[own[-1]]
        return PrintBatch.from_columns(
            self.scenario.symbols,
            rows["ts"].copy(),
            symbol=rows["symbol"].copy(),
            bid=(mids - half_spreads) / _TICKS_PER_UNIT,
            ask=(mids + half_spreads) / _TICKS_PER_UNIT,
        )
