"""The engine alone, on arrays, beside one NumPy pass over the same columns."""

import argparse
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.market import Market
from impactwatch.engine.detector import Detector
from impactwatch.engine.pipeline import Pipeline
from impactwatch.engine.warm import warm_up
from impactwatch.settings import Settings

_STEP = 50_000
_REPEATS = 3


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quotes", type=int, default=3_000_000)
    args = parser.parse_args(argv)
    warm_up()
    market = Market()
    steps = [market.take(_STEP) for _ in range(args.quotes // _STEP)]

    def drive(engine: Detector | Pipeline, with_fills: bool = True) -> None:
        for prints, fills in steps:
            engine.add_fills(fills if with_fills else ())
            engine.add_prints(prints)

    def numpy_pass() -> None:
        for prints, _ in steps:
            np.sign(np.diff((prints.bid + prints.ask)[np.argsort(prints.symbol, kind="stable")]))

    default = Settings()
    no_markouts = default.with_values({"detector.markout_horizons_s": ""})
    runs: dict[str, Callable[[], None]] = {
        "NumPy: sort by symbol and sign the moves": numpy_pass,
        "detector, prints only": lambda: drive(Detector(default.detector), with_fills=False),
        "detector, no markouts": lambda: drive(Detector(no_markouts.detector)),
        "detector": lambda: drive(Detector(default.detector)),
        "detector and controller": lambda: drive(Pipeline(default)),
    }
    seconds = {name: min(_timed(run) for _ in range(_REPEATS)) for name, run in runs.items()}
    for name, taken in seconds.items():
        ratio = next(iter(seconds.values())) / taken
        print(f"{name:45}{len(steps) * _STEP / taken:12,.0f} quotes/s {ratio:7.3f} x NumPy")


def _timed(run: Callable[[], None]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


if __name__ == "__main__":
    main()
