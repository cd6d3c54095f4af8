"""Compile the hot loop, or load it from the cache, before any real fill depends on it."""

import numpy as np

from impactwatch.engine.detector import Detector
from impactwatch.events.fills import Fill
from impactwatch.events.prints import PrintBatch
from impactwatch.settings import DetectorSettings
from impactwatch.units import SECOND


def warm_up() -> None:
    """Run every compiled entry point once. Their types do not depend on the settings."""
    ts = 1_700_000_000 * SECOND + SECOND * np.arange(4)
    detector = Detector(DetectorSettings())
    detector.add_fills([Fill("warm-up", "X", int(ts[1]), "buy", 1.0, 1.0)])
    detector.add_prints(PrintBatch.from_columns(["X"], ts, price=np.arange(4.0)))
    Detector(DetectorSettings()).restore("X", detector.snapshot("X"))


if __name__ == "__main__":
    warm_up()
