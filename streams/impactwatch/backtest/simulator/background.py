"""The quotes that would have come whatever we did."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from impactwatch.backtest.simulator.scenario import Scenario
from impactwatch.units import SECOND

# `ticks` is the change in the mid.
QUOTE = np.dtype([("ts", "i8"), ("symbol", "i4"), ("ticks", "i4"), ("half_spread", "i4")])

_CHILDREN_PER_MOVE = 0.6
_CHILD_DELAYS_S = (0.001, 0.03, 1.0)


def quotes(ts: Any, symbol: Any, ticks: Any, half_spread: Any = 1) -> NDArray[Any]:
    rows = np.empty(len(ts), QUOTE)
    rows["ts"], rows["symbol"], rows["ticks"], rows["half_spread"] = ts, symbol, ticks, half_spread
    return rows


def draw_background(
    scenario: Scenario, start: int, span_ns: int, rng: np.random.Generator
) -> NDArray[Any]:
    """Unsorted quotes that begin within the span. Their bursts may run on past it."""

    def arrivals(per_s: float, ticks: tuple[int, ...]) -> NDArray[Any]:
        count = rng.poisson(per_s * len(scenario.symbols) * span_ns / SECOND)
        return quotes(
            start + 1 + rng.integers(span_ns, size=count),
            rng.integers(len(scenario.symbols), size=count),
            rng.choice(ticks, count),
            rng.integers(1, 3, count),
        )

    # A Hawkes process as generations: every move has a Poisson number of children.
    children = _CHILDREN_PER_MOVE if scenario.bursty else 0.0
    generations = [arrivals(scenario.moves_per_s * (1 - children), (-1, 1))]
    while len(parents := generations[-1]):
        born = np.repeat(parents, rng.poisson(children, len(parents)))
        delays_s = rng.exponential(rng.choice(_CHILD_DELAYS_S, len(born)))
        born["ts"] += 1 + (delays_s * SECOND).astype(np.int64)
        born["ticks"] *= np.where(rng.random(len(born)) < scenario.same_way, 1, -1)
        generations.append(born)
    still, rival = (
        arrivals(scenario.moves_per_s, (0,)),
        arrivals(scenario.rival_upticks_per_s, (1,)),
    )
    return np.concatenate([*generations, still, rival])
