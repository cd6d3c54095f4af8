"""Harmless fills get uniform p-values, and planted reactions are found."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from impactwatch.units import MILLISECOND, SECOND
from tests.support.markets import (
    T0,
    arrivals,
    bursts,
    echoes,
    fills_at,
    of_type,
    p_values,
    run,
    tape,
)


def chasing(rng, ups, count):
    """Times 0.3 to 100 ms after a rise, where a buying algorithm would trade."""
    return np.sort(rng.choice(ups, count) + (10 ** rng.uniform(5.5, 8, count)).astype(np.int64))


def floored(times, step):
    return times // step * step


@pytest.mark.parametrize("window", [5, 10, 20])
def test_the_papers_p_values_are_uniform_without_impact(window):
    rng = np.random.default_rng(window)
    market = tape(arrivals(rng, 2, 0, 30_000), arrivals(rng, 2, 0, 30_000))
    fills = fills_at(T0 + 1 + np.arange(30, 29_990, 15) * SECOND)
    assert (
        stats.kstest(p_values(run(market, fills, model="poisson", window=window)), "uniform").pvalue
        > 0.01
    )


@pytest.mark.parametrize("window", [5, 10, 20])
def test_the_papers_fisher_test_finds_strong_surprise_within_ten_fills(window):
    rng = np.random.default_rng(window)
    times = T0 + 1 + np.arange(30, 3000, 15) * SECOND
    fast = times + rng.exponential(SECOND / 40, len(times)).astype(np.int64)
    market = tape(np.r_[arrivals(rng, 2, 0, 3010), fast], arrivals(rng, 2, 0, 3010))
    events = run(market, fills_at(times), model="poisson", window=window, fisher_k=5)
    assert np.mean([e["fisher_p"] < 0.05 for e in of_type(events, "evidence")[4:]]) > 0.97


@pytest.mark.parametrize("step_ns", [1, MILLISECOND, 10 * MILLISECOND])
def test_hawkes_does_not_blame_fills_that_chase_bursts_on_any_clock(step_ns):
    rng = np.random.default_rng(1)
    ups, downs = bursts(rng, 3, 6000)
    fills = fills_at(floored(chasing(rng, ups, 4000), step_ns))
    events = run(tape(floored(ups, step_ns), floored(downs, step_ns)), fills)
    p = p_values(events)
    assert 0.035 < np.mean(p < 0.05) < 0.065 and p.min() > 0
    actions = ["normal"] + [e["action"] for e in of_type(events, "throttle")]
    assert sum(a != b == "slow_down" for a, b in pairwise(actions)) <= len(fills) / 1000
    checks = of_type(events, "calibration")
    assert {(e["calibrated"], e["resolution_ns"]) for e in checks} == {(True, step_ns)}


def test_poisson_does_blame_them_and_its_self_check_stops_the_controller():
    rng = np.random.default_rng(1)
    ups, downs = bursts(rng, 3, 2000)
    market, fills = tape(ups, downs), fills_at(chasing(rng, ups[1500:], 1000))
    events = run(market, fills, model="poisson")
    assert np.mean(p_values(events) < 0.05) > 0.15
    assert not of_type(events, "calibration")[-1]["calibrated"]
    commands = of_type(events, "throttle")
    assert {e["action"] for e in commands} == {"normal"} and "self-check" in commands[0]["reason"]
    unchecked = run(market, fills, model="poisson", controller_self_check=False)
    assert "slow_down" in {e["action"] for e in of_type(unchecked, "throttle")}


def test_whole_second_fills_against_fine_quotes_are_cautious_and_say_so():
    rng = np.random.default_rng(2)
    ups, downs = bursts(rng, 0.05, 40_000)
    events = run(tape(ups, downs), fills_at(floored(chasing(rng, ups, 1500), SECOND)))
    assert np.mean(p_values(events) < 0.05) < 0.065
    scored = [e for e in of_type(events, "fill_score") if e["p_value"]]
    assert all("fills are stamped only to 1 s" in e["warning"] for e in scored)


def test_fills_stamped_on_receipt_are_not_blamed_for_their_own_mechanical_move():
    rng = np.random.default_rng(3)
    ups, downs = bursts(rng, 3, 3000)
    received = rng.choice(ups, 2000) + rng.integers(MILLISECOND, 8 * MILLISECOND, 2000)
    assert np.mean(p_values(run(tape(ups, downs), fills_at(np.sort(received)))) < 0.05) < 0.065


def test_a_stated_resolution_overrides_the_inferred_one():
    rng = np.random.default_rng(4)
    events = run(tape(*bursts(rng, 3, 600)), [], print_resolution_ns=MILLISECOND)
    assert {e["resolution_ns"] for e in of_type(events, "calibration")} == {MILLISECOND}


def test_a_score_is_the_same_whatever_comes_after_its_answer():
    rng = np.random.default_rng(5)
    market, fills = tape(*bursts(rng, 3, 300)), fills_at(arrivals(rng, 1, 50, 150))
    cut = market[market.ts < T0 + 170 * SECOND]
    assert of_type(run(cut, fills), "fill_score") == of_type(run(market, fills), "fill_score")


def test_the_size_and_joint_tests_are_calibrated_and_find_slow_but_large_answers():
    rng = np.random.default_rng(6)
    ups, downs = arrivals(rng, 2, 0, 9000), arrivals(rng, 2, 0, 9000)
    sizes = rng.geometric(0.6, len(ups) + len(downs))
    times = T0 + 1 + np.arange(60, 8990, 5) * SECOND
    harmless = run(tape(ups, downs, sizes=sizes), fills_at(times), test="joint")
    for field in ("size_p", "p_value"):
        assert stats.kstest(p_values(harmless, field), "uniform").pvalue > 0.01

    times = times[::10]
    answers = times + 20 * (echoes(rng, times) - times)
    market = tape(np.r_[answers, ups], downs, sizes=np.r_[np.full(len(times), 8), sizes])
    found = {
        t: np.mean(p_values(run(market, fills_at(times), test=t)) < 0.05)
        for t in ("timing", "joint")
    }
    assert found["joint"] > 0.6 > 0.25 > found["timing"]
