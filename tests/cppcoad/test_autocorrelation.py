import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cppcoad.autocorrelation import autocorrelated_columns


def series(coefficient, rows=2_000, seed=0):
    return lfilter([1], [1, -coefficient], np.random.default_rng(seed).normal(size=rows))


def found_in(values, contexts=None):
    contexts = np.zeros(len(values), dtype=int) if contexts is None else contexts
    return autocorrelated_columns(pd.DataFrame({"x": values}), contexts)


@pytest.mark.parametrize("coefficient", [0.4, 0.9, -0.6])
def test_an_autoregressive_column_is_found_and_its_shuffle_is_not(coefficient):
    values = series(coefficient)
    rows = pd.DataFrame({"x": np.exp(values), "shuffled": np.random.default_rng(1).permutation(values)})
    spearman = 6 / np.pi * np.arcsin(coefficient / 2)
    assert autocorrelated_columns(rows, np.zeros(len(rows), int)) == {"x": pytest.approx(spearman, abs=0.06)}


def test_a_significant_but_small_correlation_is_not_clear():
    assert found_in(series(0.1, rows=50_000)) == {}


def test_a_large_correlation_in_a_few_rows_is_not_clear():
    assert found_in(np.arange(8.0)) == {}


def test_a_level_that_differs_by_context_is_not_autocorrelation():
    contexts = np.repeat([7, -1, 3, 7], 500)
    values = series(0) + 5 * contexts
    assert found_in(values, contexts) == {}
    assert "x" in found_in(values)


def test_interleaved_contexts_of_opposite_sign_do_not_cancel():
    values = np.column_stack([series(0.8), series(-0.8, seed=1)]).ravel()
    assert abs(found_in(values, np.tile([0, 1], 2_000))["x"]) > 0.7


def test_contexts_too_small_to_tell_alone_add_up():
    assert "x" in found_in(series(0.9), np.repeat(np.arange(200), 10))


@pytest.mark.parametrize("rows_per_context", [1, 2, 3, 10, 600])
def test_independent_columns_are_left_alone(rows_per_context):
    rng = np.random.default_rng(2)
    columns = np.hstack([rng.standard_cauchy((600, 100)), rng.random((600, 100)) < 0.01])
    assert autocorrelated_columns(pd.DataFrame(columns), np.arange(600) // rows_per_context) == {}


def test_two_rare_values_side_by_side_are_a_coincidence():
    values = np.zeros(1_000)
    values[500:502] = 1
    assert found_in(values) == {}


@pytest.mark.filterwarnings("error")
def test_missing_infinite_and_constant_values_are_handled():
    values = series(0.9)
    values[::3], values[1::100], values[2::100] = np.nan, np.inf, -np.inf
    rows = pd.DataFrame({"gappy": values, "blank": np.nan, "constant": 1.0, "infinite": np.inf})
    assert list(autocorrelated_columns(rows, np.arange(len(rows)) // 1_000)) == ["gappy"]
    assert autocorrelated_columns(rows.iloc[:0], np.array([], dtype=int)) == {}
