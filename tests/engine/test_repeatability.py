"""The output is a function of the two inputs: not of their timing, batching, or a crash."""

import numpy as np
import pytest

from impactwatch.engine import aligner as aligner_module
from impactwatch.engine.aligner import Aligner
from impactwatch.engine.detector import Detector
from impactwatch.engine.history import MAX_TICKS
from impactwatch.engine.lane import MAX_SCOPES
from impactwatch.engine.pipeline import Pipeline
from impactwatch.errors import StateError
from impactwatch.events.prints import Print, PrintBatch, end_of_data
from impactwatch.settings import DetectorSettings
from impactwatch.units import SECOND
from tests.support.markets import (
    T0,
    arrivals,
    at,
    busy_market,
    by_id,
    fills_at,
    of_type,
    run,
    settings_with,
    tape,
)

SYMBOLS = "A", "B", "C"
END = end_of_data(dict.fromkeys(SYMBOLS, at(405)))


def restarted(pipeline, settings):
    fresh = Pipeline(settings)
    for symbol in SYMBOLS:
        fresh.detector.restore(symbol, pipeline.detector.snapshot(symbol))
        fresh.controller.restore(symbol, pipeline.controller.snapshot(symbol))
    return fresh


def shuffled_a_little(rng, fills):
    return sorted(fills, key=lambda fill: fill.ts + int(rng.integers(2 * SECOND)))


@pytest.mark.parametrize("model", ["hawkes", "poisson"])
@pytest.mark.parametrize("seed", range(6))
def test_any_interleaving_batching_and_restarts_give_the_same_events(seed, model):
    rng = np.random.default_rng(seed)
    prints, fills = busy_market(seed)
    fills = shuffled_a_little(rng, fills)
    settings = settings_with(
        model=model, scope_idle_s=12, guard_ns=seed % 2 * 10**6, controller_self_check=False
    )
    whole = Pipeline(settings)
    expected = whole.add_fills(fills) + whole.add_prints(prints) + whole.add_prints(END)
    assert {"throttle", "scope_closed", "markout", "calibration"} < {e["type"] for e in expected}

    pipeline, events = Pipeline(settings), []
    while len(prints):
        rows = int(rng.choice([1, 2, 30, 200]))
        # Fills may run ahead freely, and behind by anything short of the delay allowed.
        needed_before = prints.ts[:rows][-1] - 55 * SECOND
        needed = [n + 1 for n, fill in enumerate(fills) if fill.ts < needed_before]
        count = max([*needed, int(rng.choice([0, 0, 0, 1, seed * 8]))])
        events += pipeline.add_fills(fills[:count]) + pipeline.add_prints(prints[:rows])
        fills, prints = fills[count:], prints[rows:]
        if rng.random() < 0.1:
            pipeline = restarted(pipeline, settings)
    events += pipeline.add_fills(fills) + pipeline.add_prints(END)
    assert len(events) == len(expected) == len(by_id(events))
    assert by_id(events) == by_id(expected)


@pytest.mark.parametrize("ahead", ["prints", "fills", "neither"])
def test_the_aligner_gives_the_same_events_with_either_input_hours_ahead(ahead, monkeypatch):
    monkeypatch.setattr(aligner_module, "FILLS_LOOK_AHEAD", 1500)
    rng = np.random.default_rng(1)
    rows = list(tape(arrivals(rng, 0.5, 0, 9000), arrivals(rng, 0.5, 0, 9000)).rows())
    fills = fills_at(arrivals(rng, 0.7, 0, 8900))
    expected = run(PrintBatch.from_rows(rows), fills)
    rows += end_of_data({"X": rows[-1].ts}).rows()
    rows.insert(100, Print("X", at(10**8), 1.0, 2.0))
    prints = PrintBatch.from_rows(rows)

    pipeline, events = Pipeline(settings_with()), []
    aligner = Aligner(pipeline.detector)
    while len(prints) or fills or aligner.prints:
        if len(prints) and not (ahead == "fills" and fills and aligner.wants_fills):
            aligner.prints.append(prints[:700])
            prints = prints[700:]
        if aligner.wants_fills and not (ahead == "prints" and len(prints)):
            aligner.hold_fills(fills[:300])
            fills = fills[300:]
        events += pipeline.with_commands(aligner.advance(not fills, prints_caught_up=True))
    assert by_id(events) == by_id(expected)


def test_state_stays_bounded_on_a_busy_symbol_with_endless_orders():
    rng = np.random.default_rng(2)
    market = tape(arrivals(rng, 2000, 0, 30), arrivals(rng, 2000, 0, 30))
    times = arrivals(rng, 100, 0, 30)
    fills = fills_at(times, order_id=np.arange(len(times)).astype(str))
    detector, sizes, events = Detector(DetectorSettings(markout_horizons_s=(1.0,))), [], []
    for second in range(30):
        events += detector.add_fills(f for f in fills if (f.ts - T0) // SECOND == second)
        events += detector.add_prints(market[(market.ts - T0) // SECOND == second])
        sizes.append(len(detector.snapshot("X")))
    assert len(market) > 5 * MAX_TICKS and max(sizes) < 1.1 * sizes[9] < 2**20
    assert sum(e.get("cause") == "evicted" for e in events) > len(fills) - 2 * MAX_SCOPES
    assert "late" not in {e["status"] for e in of_type(events, "fill_score")}


def test_state_built_for_another_model_is_refused_by_name():
    state = Detector(DetectorSettings()).snapshot("X")
    Detector(DetectorSettings(guard_ns=5)).restore("X", state)
    with pytest.raises(StateError, match=r"detector\.model = 'hawkes', not 'poisson'"):
        Detector(DetectorSettings(model="poisson")).restore("X", state)
