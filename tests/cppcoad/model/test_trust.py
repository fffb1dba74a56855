import numpy as np
import pytest
from scipy import stats

from cppcoad.model.trust import Trust

TWIN = np.sort(np.random.default_rng(0).normal(size=2000))
HOLDOUT = np.random.default_rng(1).normal(0.5, size=100)


def test_trust_follows_its_formulas():
    trust = Trust.measure(TWIN, HOLDOUT, 5.0, 0.99)
    proxies = [(score <= TWIN).sum() / 2001 for score in HOLDOUT]
    gap = stats.ks_1samp(proxies, stats.uniform.cdf, alternative="greater").statistic
    assert (trust.gap, trust.gamma) == pytest.approx((gap, np.exp(-5 * gap)))
    assert trust.twin_rows == pytest.approx(200 * np.exp(-5 * stats.ks_2samp(TWIN, HOLDOUT).statistic))


def test_trust_is_capped_and_needs_evidence():
    assert Trust.measure(TWIN, TWIN, 5.0, 0.5).gamma == 0.5
    assert Trust.measure(TWIN, np.empty(0), 5.0, 0.5).gamma < 0.01


def test_the_screen_is_the_beta_quantile_to_a_thousandth():
    trust, scores = Trust.measure(TWIN, HOLDOUT, 5.0, 0.5), np.linspace(-2, 2, 9)[:, None]
    above = (scores < HOLDOUT).sum(axis=1) + trust.twin_rows * (scores < TWIN).mean(axis=1)
    expected = stats.beta.ppf(0.01, above, 100 + trust.twin_rows - above + 1)
    assert trust.screen(scores.ravel(), 1.0) == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize("holdout", [HOLDOUT, HOLDOUT[:1], HOLDOUT[:0]], ids=len)
def test_the_screen_never_stops_a_row_above_all_others(holdout):
    assert Trust.measure(TWIN, holdout, 5.0, 0.5).screen(np.array([99.0]), 1.0) == 0
