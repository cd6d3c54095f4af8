import numpy as np
import pytest
from scipy import stats

from impactwatch.backtest.report.power import by_fisher, by_t_test


def test_the_t_test_has_its_stated_power_at_the_fills_given():
    count = by_t_test(1.0, 3.0)
    markouts = np.random.default_rng(0).normal(1.0, 3.0, (10_000, count))
    p_values = stats.ttest_1samp(markouts, 0, axis=1, alternative="greater").pvalue
    assert np.mean(p_values < 0.025) == pytest.approx(0.8, abs=0.015)


def test_fisher_agrees_with_the_gamma_law():
    rng, counts = np.random.default_rng(0), np.arange(1, 200)
    power = stats.gamma.sf(stats.gamma.isf(0.025, counts), counts, scale=1.5)
    needed = by_fisher(rng.exponential(1.5, 50_000), rng.exponential(1, 50_000))
    assert needed == pytest.approx(counts[power >= 0.8][0], rel=0.15)


def test_a_model_that_blames_placebos_too_detects_nothing():
    surprises = np.random.default_rng(0).exponential(3, 5000)
    assert by_fisher(surprises, surprises) is None


def test_noiseless_slippage_needs_the_fewest_fills():
    assert by_t_test(1.0, 0.0) == by_t_test(1.0, 1e-6) == 2
