import numpy as np
import pandas as pd
import pytest

from cppcoad import InputError
from cppcoad.rows.contexts import ContextSpec


def names(values, bins=(), dtype=object):
    return ContextSpec("c", bins).assign(pd.DataFrame({"c": values}, dtype=dtype)).row_names().tolist()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 1.0, "1", "1.0", " 1 "], ["1"] * 5),
        (["TCP", "tcp", " Tcp "], ["TCP"] * 3),
        ([None, np.nan, pd.NA, "", "  "], ["(blank)"] * 5),
        (["NA", "null", "007", "7", 1.5], ["NA", "null", "007", "7", "1.5"]),
    ],
)
def test_spellings(values, expected):
    assert names(values) == expected


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "float32", "category", "string", "int64[pyarrow]"])
def test_the_dtype_does_not_matter(dtype):
    assert names([2, None, 1], dtype=dtype) == ["2", "(blank)", "1"]
    assert names([2, None, 1], (1,), dtype) == ["c > 1", "(blank)", "c <= 1"]


def test_bins_are_closed_on_the_right():
    expected = ["c <= 18", "c <= 18", "18 < c <= 50.5", "18 < c <= 50.5", "c > 50.5", "(blank)"]
    assert names([-np.inf, 18, 18.01, 50.5, np.inf, None], (18.0, 50.5)) == expected


@pytest.mark.parametrize(("column", "bins"), [(None, (1,)), ("c", (2, 1)), ("c", (1, 1)), ("c", (np.nan,))])
def test_bad_bins_are_refused(column, bins):
    with pytest.raises(InputError, match="Bins"):
        ContextSpec(column, bins)


def test_text_cannot_be_binned():
    with pytest.raises(InputError, match="'old'"):
        names([1, "old"], (50,))


def test_groups_hold_every_row_once_even_past_sixteen_bits():
    groups = ContextSpec("c").assign(pd.DataFrame({"c": np.arange(40_000) % 33_000})).groups()
    assert (len(groups), groups["5"].tolist(), groups["32999"].tolist()) == (33_000, [5, 33_005], [32_999])
