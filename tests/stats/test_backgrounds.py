import numpy as np
import pytest
from scipy import integrate, stats

from impactwatch.stats import background, hawkes
from impactwatch.stats.background import DOWN, UP
from impactwatch.units import MILLISECOND, SECOND
from tests.support.markets import T0, arrivals, bursts


def trained(model, ups, downs, window=20):
    state = np.zeros(1, background.BACKGROUND)[0]
    state["model"], state["window"] = background.MODELS[model], window
    background.resume(state, T0)
    for ts, direction in sorted([(t, UP) for t in ups] + [(t, DOWN) for t in downs]):
        background.observe(state, ts, direction, 1)
    return state


@pytest.mark.parametrize("model", background.MODELS)
class TestEveryModel:
    def test_it_is_not_ready_before_it_has_seen_enough(self, model):
        ups = T0 + SECOND * np.arange(1, 61)
        assert not background.is_ready(trained(model, ups[:10], []), UP)
        assert background.is_ready(trained(model, ups, []), UP)

    def test_hazard_adds_up_over_adjoining_intervals(self, model):
        ups, downs = bursts(np.random.default_rng(1), 5, 60)
        state, a = trained(model, ups, downs), max(ups[-1], downs[-1]) + 1000
        b, c = a + 3 * MILLISECOND, a + SECOND
        parts = background.hazard(state, UP, a, a, b) + background.hazard(state, UP, a, b, c)
        assert parts == pytest.approx(background.hazard(state, UP, a, a, c), rel=1e-9)

    def test_it_learns_each_directions_rate(self, model):
        rng = np.random.default_rng(2)
        state = trained(model, arrivals(rng, 8, 0, 900), arrivals(rng, 2, 0, 900), window=100)
        now = T0 + 900 * SECOND
        rates = [10 * background.hazard(state, d, now, now, now + SECOND // 10) for d in (UP, DOWN)]
        assert rates == pytest.approx([8, 2], rel=0.3)


@pytest.mark.parametrize("wait_ns", [1, 1000, MILLISECOND, 30 * SECOND])
def test_poisson_is_the_lomax_law_even_for_a_nanosecond(wait_ns):
    ups = arrivals(np.random.default_rng(3), 0.1, 0, 900)
    now = ups[-1] + 5
    hazard = background.hazard(trained("poisson", ups, [], 10), UP, now, now, now + wait_ns)
    expected = stats.lomax.cdf(wait_ns, 10, scale=ups[-1] - ups[-11])
    assert -np.expm1(-hazard) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("wait_ns", [1, 200_000, 50 * MILLISECOND, 20 * SECOND])
def test_the_hawkes_integral_equals_numerical_integration_over_the_whole_history(wait_ns):
    ups, downs = bursts(np.random.default_rng(4), 3, 60)
    state, start = trained("hawkes", ups, downs), max(ups[-1], downs[-1]) + 40_000
    model, tau = state["hawkes"], hawkes.TIME_CONSTANTS_NS

    def intensity(waited):
        kernels = [
            (np.exp(-((start - times)[:, None] + waited) / tau) / tau).sum(axis=0)
            for times in (ups, downs)
        ]
        return model["base"][UP] + model["weight"][0] @ kernels[0] + model["weight"][1] @ kernels[1]

    expected, _ = integrate.quad(
        intensity, 0, wait_ns, points=tau[tau < wait_ns], epsabs=0, limit=200
    )
    actual = background.hazard(state, UP, start, start, start + wait_ns)
    assert actual == pytest.approx(expected, rel=1e-7)


def test_hawkes_recovers_how_much_each_move_begets():
    weights = trained("hawkes", *bursts(np.random.default_rng(5), 5, 900))["hawkes"]["weight"]
    fast = hawkes.TIME_CONSTANTS_NS < SECOND / 2
    assert weights[:, fast].sum(axis=1) == pytest.approx([0.45, 0.15], abs=0.06)


def test_hawkes_relearns_bursts_after_a_long_calm():
    rng = np.random.default_rng(6)
    calm = [arrivals(rng, 10, 0, 2000) for _ in range(2)]
    lively = [times + 2000 * SECOND for times in bursts(rng, 5, 300)]
    state = trained("hawkes", np.r_[calm[0], lively[0]], np.r_[calm[1], lively[1]])
    assert state["hawkes"]["weight"][0, hawkes.TIME_CONSTANTS_NS < SECOND / 2].sum() > 0.35
