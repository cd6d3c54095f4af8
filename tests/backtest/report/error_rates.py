"""How often the verdict is "predicts cost", by simulation.

python -m tests.backtest.report.error_rates RUNS [QUOTES_FILE ...]

Given files, each of one symbol, it places harmless fills on their quotes instead.
"""

import sys
from dataclasses import replace

import numpy as np

from impactwatch.backtest.readers import read_prints
from impactwatch.backtest.simulator import SCENARIOS, Desk, Leak, Scenario, simulate
from impactwatch.events.prints import PrintBatch
from impactwatch.units import MILLISECOND
from tests.backtest.report import markets

FILLS = 600
HARMLESS = (markets.random_fills, markets.chasing_fills, markets.clustered_fills)


def measure(name, runs, make):
    gaps = [markets.primary_gap(*make(seed)) for seed in range(runs)]
    found = sum(gap.excess.is_above(0) for gap in gaps)
    untested = sum(gap.excess.low is None for gap in gaps)
    naive = sum(gap.fills.is_above(0) for gap in gaps)
    print(f"{name}: {found} of {runs}; too few {untested}; without placebos {naive}", flush=True)


def harmless(name, runs, quotes):
    for place in HARMLESS:

        def make(seed, place=place):
            prints = quotes(seed)
            return prints, place(prints, FILLS, np.random.default_rng(seed))

        measure(f"{name}, {place.__name__}", runs, make)


def on_a_millisecond_clock(seed):
    prints = markets.quotes(markets.TRENDING, seed)
    fills = markets.chasing_fills(prints, FILLS, np.random.default_rng(seed))
    floored = [fill._replace(ts=fill.ts - fill.ts % MILLISECOND) for fill in fills]
    return replace(prints, ts=prints.ts - prints.ts % MILLISECOND), floored


def simulated(runs):
    harmless("simulated", runs, lambda seed: markets.quotes(markets.TRENDING, seed))
    measure("millisecond clock, chasing_fills", runs, on_a_millisecond_clock)
    scenarios = {
        "rival buyer": SCENARIOS["rival"],
        "leak": SCENARIOS["leaky"],
        "weak leak": replace(Scenario(), leak=Leak(share=0.2)),
    }
    for name, scenario in scenarios.items():
        measure(name, runs, lambda seed, s=scenario: simulate(s, Desk(FILLS), seed))


if __name__ == "__main__":
    runs, paths = int(sys.argv[1]), sys.argv[2:]
    for path in paths:
        prints = PrintBatch.from_rows(row for batch in read_prints(path) for row in batch.rows())
        harmless(path, runs, lambda _, prints=prints: prints)
    if not paths:
        simulated(runs)
