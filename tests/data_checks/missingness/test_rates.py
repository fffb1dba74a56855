import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import fisher_exact

from data_checks.missingness import LEVEL, count_missing
from data_checks.missingness.rates import rates_test


def counts(rows, missing, contexts=("a",)):
    return {context: {"rows": rows, "missing": {"x": missing} if missing else {}} for context in contexts}


def test_counts_are_json_and_leave_out_zeros_and_unused_contexts():
    frame = pd.DataFrame({"x": [np.nan, np.inf, np.nan], "site": ["u", "v", None], "other": np.nan})
    contexts = pd.Categorical(["b", "a", "b"], categories=["unused", "b", "a"])
    assert json.loads(json.dumps(count_missing(frame, {"x": "number", "site": "category"}, contexts))) == {
        "a": {"rows": 1, "missing": {}},
        "b": {"rows": 2, "missing": {"x": 2, "site": 1}},
    }


@pytest.mark.parametrize(("now", "before"), [(60, 50), (0, 200), (200, 0)])
def test_names_a_rate_that_rose_or_fell(now, before):
    check = rates_test(counts(200, now), counts(1000, before), ["y", "x"], LEVEL)
    assert (check.passed, check.columns) == (False, ("x",))
    assert f"'x' is missing in {now} of 200 rows of context 'a', against {before} of 1,000" in check.detail


def test_a_gap_that_a_small_reference_never_showed_passes():
    check = rates_test(counts(5, 2), counts(30, 0), ["x"], LEVEL)
    assert check.passed
    assert check.p_value == pytest.approx(2 * fisher_exact([[2, 3], [0, 30]], "greater").pvalue)


def test_a_shift_too_faint_for_one_context_shows_in_many():
    many = [str(i) for i in range(30)]
    assert rates_test(counts(20, 4), counts(100, 5), ["x"], LEVEL).passed
    assert not rates_test(counts(20, 4, many), counts(100, 5, many), ["x"], LEVEL).passed


def test_a_new_mix_of_contexts_and_an_unseen_context_pass():
    now = counts(1000, 500, ["a"]) | counts(10, 0, ["b"]) | counts(100, 100, ["new"])
    assert rates_test(now, counts(10, 5, ["a"]) | counts(1000, 0, ["b"]), ["x"], LEVEL).passed
