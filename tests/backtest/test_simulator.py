import numpy as np
import pytest
from scipy import stats

from impactwatch.backtest.replay import replay
from impactwatch.backtest.simulator import (
    DEFAULT_START,
    SCENARIOS,
    Desk,
    Leak,
    Market,
    Scenario,
    simulate,
)
from impactwatch.events.fills import parse_fill
from impactwatch.events.prints import parse_print
from impactwatch.settings import Settings
from impactwatch.units import MILLISECOND, SECOND

HOUR = DEFAULT_START + 3600 * SECOND


def records(*batches):
    return [row.to_record() for batch in batches for row in batch.rows()]


def move_times(prints):
    return prints.ts[1:][np.abs(np.diff(prints.bid + prints.ask)) > 1e-9]


def commands(name, action):
    prints, fills = simulate(SCENARIOS[name], Desk(fills=200))
    events = replay([prints], fills, Settings())
    return [event["scope"] for event in events if event.get("action") == action]


def test_a_seed_fixes_the_session():
    first, again, other = (simulate(SCENARIOS["leaky"], Desk(20), seed) for seed in (1, 1, 2))
    assert (records(first[0]), first[1]) == (records(again[0]), again[1])
    assert records(first[0]) != records(other[0])


def test_the_steps_taken_do_not_change_the_quotes():
    scenario, end = Scenario(symbols=("A", "B")), DEFAULT_START + 45 * SECOND
    market = Market(scenario, seed=3)
    steps = [*np.random.default_rng(0).integers(DEFAULT_START, end, 200).tolist(), end]
    assert records(*map(market.advance, steps)) == records(Market(scenario, seed=3).advance(end))


def test_records_are_valid_ordered_and_start_when_asked():
    start = 1_700_000_000 * SECOND
    prints, fills = simulate(Scenario(symbols=("A", "B", "C")), Desk(30), start=start)
    assert [parse_print(record).to_record() for record in records(prints)] == records(prints)
    assert [parse_fill(fill.to_record()) for fill in fills] == fills
    assert prints.ts[0] == start and (np.diff(prints.ts) >= 0).all()
    assert (prints.bid < prints.ask).all()
    assert {fill.symbol for fill in fills} == {"A", "B", "C"}
    assert fills[0].ts > start + 120 * SECOND


@pytest.mark.parametrize("bursty", [False, True])
def test_half_of_the_quotes_move_the_mid_at_the_stated_rate(bursty):
    prints = Market(Scenario(bursty=bursty)).advance(HOUR)
    gaps_s = np.diff(move_times(prints)) / SECOND
    assert len(gaps_s) / len(prints) == pytest.approx(0.5, abs=0.02)
    assert len(gaps_s) / 3600 == pytest.approx(3, rel=0.06)
    is_poisson = stats.kstest(gaps_s, stats.expon(scale=1 / 3).cdf).pvalue > 0.001
    assert is_poisson != bursty


@pytest.mark.parametrize(
    ("venue", "at_s", "side", "lasting_move"),
    [
        ("LEAKY", 15, "buy", 0.04),
        ("LEAKY", 15, "sell", -0.04),
        ("CLEAN", 15, "buy", 0),
        ("LEAKY", 5, "buy", 0),
        ("LEAKY", 25, "buy", 0),
    ],
)
def test_only_a_leaking_venue_is_echoed(venue, at_s, side, lasting_move):
    market = Market(Scenario(moves_per_s=0, leak=Leak(share=1, from_s=10, until_s=20)))
    market.advance(DEFAULT_START + at_s * SECOND)
    fill = market.execute("SIM", side, venue)
    after = market.advance(HOUR)
    assert len(after) == (3 if lasting_move else 0)
    if lasting_move:
        assert 2 * MILLISECOND < after.ts[0] - fill.ts < 12 * MILLISECOND
        assert (after.bid[-1] + after.ask[-1]) / 2 == pytest.approx(200 + lasting_move)


def test_replay_reaches_the_right_verdict_in_each_scenario():
    assert {scope.get("venue") for scope in commands("leaky", "slow_down")} - {None} == {"LEAKY"}
    assert commands("rival", "speed_up")
    assert commands("rival", "slow_down") == commands("benign", "slow_down") == []
