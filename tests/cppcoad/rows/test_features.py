import numpy as np
import pandas as pd
import pytest

from cppcoad.rows.features import MOST_CATEGORIES

TRAINING = pd.DataFrame(
    {"size": [1, 2, 9, 10, None], "on": [True, True, False, None, True], "kind": ["a", "B", "b", None, "c"]}
)


@pytest.fixture
def features(prepared):
    return prepared(TRAINING).features


def test_missing_values_get_the_training_median_and_mode(features):
    rows = features.prepare(pd.DataFrame({"kind": [None, " "], "on": [None, False], "size": [None, 100]}))
    assert rows.frame.to_dict("list") == {"size": [5.5, 100], "on": [1, 0], "kind": ["B", "B"]}


@pytest.mark.parametrize(
    "dtypes",
    [{}, {"size": "Int64", "on": "boolean", "kind": "category"}, {"size": "float32", "kind": "string"}],
)
def test_imputing_fills_every_gap_and_changes_nothing_else(features, dtypes):
    imputed = features.impute(TRAINING[2:].astype(dtypes))
    assert imputed.to_dict("list") == {"size": [9, 10, 5.5], "on": [0, 1, 1], "kind": ["b", "B", "c"]}


def test_an_unseen_category_has_no_indicator_and_keeps_its_text(features):
    rows = features.prepare(pd.DataFrame({"size": 1, "on": True, "kind": ["new", " A "]}))
    assert rows.matrix.tolist() == [[1, 1, 0, 0, 0], [1, 1, 0, 1, 0]]
    assert rows.frame["kind"].tolist() == ["new", "a"]


def test_only_the_commonest_categories_get_an_indicator(prepared):
    assert prepared(pd.DataFrame({"name": [f"n{i}" for i in range(500)]})).matrix.shape[1] == MOST_CATEGORIES


def test_infinite_and_huge_values_are_marked_and_fit_a_float32(features):
    sizes = pd.Series([np.inf, -np.inf, 1e308, 10**400, 500, None], dtype=object)
    rows = features.prepare(pd.DataFrame({"size": sizes, "on": True, "kind": "a"}))
    assert rows.out_of_range.tolist() == [True, True, True, True, False, False]
    assert np.isfinite(rows.matrix.astype(np.float32)).all()


def test_infinity_is_not_marked_where_nominal_rows_often_have_it(prepared):
    rows = prepared(pd.DataFrame({"rate": [1.0, 2.0, 3.0, np.inf] * 10, "empty": np.nan}))
    assert not rows.out_of_range.any()
    assert np.isfinite(rows.matrix).all()
