"""Clean rows pass. The level is raised to 0.1, where a hundred batches can show a breach."""

import pytest
from scipy.stats import binom, mannwhitneyu

from data_checks.missingness import count_missing, mcar_test
from data_checks.missingness.rates import rates_test

LEVEL = 0.1
# A test that is exactly at its level exceeds this count once in a thousand seeds.
MOST_FAILURES = binom.ppf(0.999, 100, LEVEL)


def test_clean_batches_fail_no_more_often_than_the_level(clean_batches):
    failures = 0
    for (frame, kinds, contexts, labels), reference in clean_batches:
        counts = count_missing(frame, kinds, contexts)
        mcar = mcar_test(frame, kinds, contexts, labels, LEVEL / 2)
        rates = rates_test(counts, count_missing(*reference), list(kinds), LEVEL / 2)
        failures += not (mcar.passed and rates.passed)
    assert failures <= MOST_FAILURES


@pytest.mark.parametrize("clean_batches", ["plain"], indirect=True)
def test_the_same_bound_catches_tests_without_correction(clean_batches):
    def fails(frame):
        values = frame[["c0", "c1", "c2"]].to_numpy().T
        absent = frame.isna().to_numpy().T
        return any(
            mannwhitneyu(cause[gap & ~absent[k]], cause[~gap & ~absent[k]]).pvalue <= LEVEL
            for k, cause in enumerate(values)
            for j, gap in enumerate(absent)
            if j != k and (gap & ~absent[k]).any()
        )

    assert sum(fails(batch[0]) for batch, _ in clean_batches) > MOST_FAILURES


@pytest.mark.parametrize("clean_batches", ["many contexts"], indirect=True)
def test_the_same_bound_catches_a_test_that_ignores_context(clean_batches):
    failures = sum(
        not mcar_test(frame, kinds, ["all"] * len(frame), labels, LEVEL).passed
        for (frame, kinds, _, labels), _ in clean_batches
    )
    assert failures > MOST_FAILURES
