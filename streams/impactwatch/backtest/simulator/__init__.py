"""A seeded market whose truth is known. It shows calibration and power, never that money is saved.

>>> prints, fills = simulate(SCENARIOS["leaky"], Desk(fills=3), seed=1)
>>> [fill.fill_id for fill in fills], bool(prints.ts[0] < fills[0].ts < prints.ts[-1])
(['F1', 'F2', 'F3'], True)
"""

from impactwatch.backtest.simulator.desk import Desk, simulate
from impactwatch.backtest.simulator.market import Market
from impactwatch.backtest.simulator.scenario import DEFAULT_START, SCENARIOS, Leak, Scenario

__all__ = ["DEFAULT_START", "SCENARIOS", "Desk", "Leak", "Market", "Scenario", "simulate"]
