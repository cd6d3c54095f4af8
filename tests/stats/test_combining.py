import numpy as np
import pytest
from scipy import integrate, special, stats

from impactwatch.stats.betting import SLOW_P, bet
from impactwatch.stats.fisher import fisher_log_p
from impactwatch.stats.prices import joint_p


@pytest.mark.parametrize("k", [1, 2, 10, 100])
def test_fisher_equals_the_chi_squared_tail(k):
    for surprise in (0.0, 0.1, k, 3.0 * k):
        expected = stats.chi2.logsf(2 * surprise, 2 * k)
        assert fisher_log_p(float(surprise), k) == pytest.approx(expected, abs=1e-9)


def test_fisher_neither_underflows_nor_overflows():
    surprise, terms = 100 * 700.0, np.arange(100)
    expected = special.logsumexp(terms * np.log(surprise) - special.gammaln(terms + 1)) - surprise
    assert fisher_log_p(surprise, 100) == pytest.approx(expected, rel=1e-12)


def test_the_joint_p_value_is_fishers_on_two():
    assert joint_p(0.02, 0.3) == pytest.approx(stats.combine_pvalues([0.02, 0.3]).pvalue)


def test_a_bet_is_fair_on_a_uniform_p_value():
    mean, _ = integrate.quad(lambda p: bet(p, p), 0, 1, points=[0.001, 0.01, 0.1, SLOW_P])
    assert mean == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("known_until", [0.001, 0.1, 0.9])
def test_a_censored_bet_is_the_mean_of_what_it_could_have_been(known_until):
    total, _ = integrate.quad(lambda p: bet(p, p), known_until, 1, limit=200)
    assert bet(known_until, 1.0) == pytest.approx(total / (1 - known_until), rel=1e-4)


@pytest.mark.parametrize("threshold", [20, 200])
def test_harmless_fills_take_longer_than_the_threshold_to_raise_an_alarm(threshold):
    evidence, alarms = 1.0, 0
    draws = np.random.default_rng(1).random(100_000).tolist()
    for p in draws:
        evidence = max(evidence, 1.0) * bet(p, p)
        if evidence >= threshold:
            evidence, alarms = 1.0, alarms + 1
    assert 0 < alarms <= len(draws) / threshold
