import numpy as np
import pytest

from cppcoad.evaluation.estimates import ratio_error, standard_error, violates


@pytest.mark.parametrize("runs", [5, 30, 100])
def test_a_curve_at_its_target_is_rarely_called_though_its_peak_is_above(runs):
    curves = np.random.default_rng(0).beta(1, 9, (100, runs, 300))
    assert (curves.mean(axis=1).max(axis=1) > 0.1).all()
    assert np.mean([violates(each, alpha=0.1, eta=1) for each in curves]) <= 0.07


def test_a_brief_excess_and_a_lasting_one_are_both_called():
    rng = np.random.default_rng(0)
    brief = rng.beta(1, 30, (100, 300))
    brief[:, 40] += 0.15
    assert violates(brief, alpha=0.1, eta=1)
    assert violates(rng.beta(2, 8, (4, 300)), alpha=0.1, eta=1)


def test_two_splits_that_agree_by_chance_prove_nothing():
    curves = np.zeros((2, 300))
    curves[:, 0] = 0.5
    assert not violates(curves, alpha=0.1, eta=1)


def test_one_split_has_no_error_and_no_verdict():
    assert np.isnan(standard_error(np.ones((1, 3)))).all()
    assert not violates(np.ones((1, 3)), alpha=0.1, eta=1)


def test_the_error_of_a_ratio_matches_its_spread():
    rng = np.random.default_rng(0)
    wholes = rng.poisson(3, (1000, 50))
    parts = rng.binomial(wholes, 0.7)
    claimed = np.mean([ratio_error(*pair) for pair in zip(parts, wholes, strict=True)])
    assert claimed == pytest.approx((parts.sum(axis=1) / wholes.sum(axis=1)).std(), rel=0.1)
