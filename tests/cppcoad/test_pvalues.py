import numpy as np
import pytest
from scipy import stats

from cppcoad.pvalues import at_least, gate_asks, outranking, proxy_p_value, real_p_value
from cppcoad.stream.draws import draws_for


def test_the_real_p_value_is_the_literal_count():
    rng = np.random.default_rng(0)
    real, scores, weights = np.sort(rng.integers(5, size=30)), np.arange(-1, 7), rng.random(8)
    literal = [(sum(real > s) + v * (1 + sum(real == s))) / 31 for s, v in zip(scores, weights, strict=True)]
    assert real_p_value(*outranking(real, scores), weights, 30).tolist() == literal


@pytest.mark.parametrize("score", [-1.0, 0.0, 37.0, 99.0, 100.0])
def test_the_proxy_counts_fifty_draws_from_the_bank(score):
    twin_scores, uniform = np.arange(100.0), np.random.default_rng(0).random(2000)
    counts = stats.binom.ppf(uniform, 50, (twin_scores >= score).mean())
    assert proxy_p_value(twin_scores, np.full(2000, score), uniform).tolist() == (counts / 51).tolist()


def test_the_gate_asks_with_probability_one_less_trust_times_proxy():
    assert gate_asks(np.full(1000, 0.6), 0.5, (np.arange(1000) + 0.5) / 1000).mean() == 0.7


def test_draws_are_uniform_and_unrelated_within_four_standard_errors():
    draws = np.array([*draws_for(0, 1, 10_000), *draws_for(1, 1, 10_000), *draws_for(0, 2, 10_000)])
    assert min(stats.kstest(row, "uniform").pvalue for row in draws) > 1e-4
    assert np.abs(np.corrcoef(draws) - np.eye(9)).max() < 4 / np.sqrt(10_000)


@pytest.mark.parametrize("arrange", [np.array, np.sort])
def test_many_scores_are_ranked_as_few_are(arrange):
    rng = np.random.default_rng(0)
    real, scores = np.sort(rng.integers(20, size=30)).astype(float), arrange(rng.integers(-1, 22, size=10_000))
    above, equal = outranking(real, scores)
    assert (above == (real > scores[:, None]).sum(axis=1)).all()
    assert (equal == (real == scores[:, None]).sum(axis=1)).all()
    assert (at_least(real, scores) == above + equal).all()
