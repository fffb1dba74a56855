import gc
import json
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cppcoad.errors import CppcoadError
from data_checks.missingness import check_rows, count_missing, mcar_test

KINDS = {"x": "number", "y": "number", "flag": "boolean", "site": "category"}
CONTEXTS = np.tile(["a", "b"], 200)


@pytest.fixture
def imputed():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "y"])
    frame.loc[:3, "x"] = [np.inf, -np.inf, 1e308, -1e308]
    return frame.assign(flag=rng.integers(2, size=400).astype(float), site=rng.choice(["u", "v"], 400))


@pytest.fixture
def frame(imputed):
    return imputed.mask(np.random.default_rng(1).random(imputed.shape) < 0.1)


def failures(report):
    return {check.name: check.columns for check in report.blocking(enforce=True)}


def test_checked_rows_are_freed_without_waiting_for_the_garbage_collector(imputed):
    rows = imputed.sample(100_000, replace=True, random_state=0)
    contexts = np.zeros(len(rows))
    check_rows(rows, rows, KINDS, contexts)
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(5):
            check_rows(rows.copy(), rows.copy(), KINDS, contexts)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < 2 * rows.memory_usage().sum()


def test_clean_rows_pass_in_silence_whatever_their_order_index_or_extra_columns(frame, imputed, capfd):
    reference = count_missing(frame, KINDS, CONTEXTS)
    frame = frame.iloc[:, ::-1].assign(extra=None).set_axis([7] * 400)
    report = check_rows(frame, imputed, KINDS, pd.Categorical(CONTEXTS), reference=reference)
    assert [(check["name"], check["passed"]) for check in json.loads(json.dumps(report.to_json()))] == [
        ("columns", True),
        ("mcar", True),
        ("missing_rates", True),
        ("imputation", True),
    ]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_the_smallest_batches_pass(frame, imputed, rows):
    reference = count_missing(frame, KINDS, CONTEXTS)
    frame.loc[0] = np.nan
    assert not failures(check_rows(frame[:rows], imputed[:rows], KINDS, CONTEXTS[:rows], reference=reference))


def test_absent_and_mistyped_columns_are_all_named_and_always_block(frame, imputed):
    frame = frame.drop(columns="x").assign(y="text", flag=2.0, site=1.0)
    reference = {"a": {"rows": 5, "missing": {"x": 1}}}
    (check,) = check_rows(frame, imputed, KINDS, CONTEXTS, reference=reference).blocking(enforce=False)
    assert (check.name, check.columns) == ("columns", ("x", "y", "flag", "site"))
    assert "absent: 'x'" in check.detail
    assert "'y' should hold numbers" in check.detail


def test_missingness_that_follows_the_label_blocks_only_under_enforce(frame, imputed):
    labels = frame["y"].isna().to_numpy(dtype=float)
    report = check_rows(frame, imputed, KINDS, CONTEXTS, labels=labels)
    assert [check.name for check in report.checks] == ["columns", "mcar", "imputation"]
    assert report.blocking(enforce=True) == [mcar_test(frame, KINDS, CONTEXTS, labels)]
    assert report.blocking(enforce=False) == []


def test_a_changed_missing_rate_blocks_only_under_enforce(frame, imputed):
    reference = count_missing(frame, KINDS, CONTEXTS)
    report = check_rows(frame.assign(y=np.nan), imputed, KINDS, CONTEXTS, reference=reference)
    assert failures(report) == {"missing_rates": ("y",)}
    assert report.blocking(enforce=False) == []


def test_the_two_statistical_checks_share_the_level(frame, imputed):
    frame.loc[frame["x"] > 1, "y"] = np.nan
    level = 1.5 * mcar_test(frame, KINDS, CONTEXTS).p_value
    assert failures(check_rows(frame, imputed, KINDS, CONTEXTS, level=level)) == {"mcar": ("y",)}
    assert not failures(check_rows(frame, imputed, KINDS, CONTEXTS, reference={}, level=level))


@pytest.mark.parametrize(
    ("spoil", "columns", "words"),
    [
        (lambda rows: rows.assign(y=np.nan, site=None), ("y", "site"), "still missing"),
        (lambda rows: rows.assign(x=rows["x"].clip(-1e308, 1e308)), ("x",), "observed value changed"),
        (lambda rows: rows.assign(site="u"), ("site",), "observed value changed"),
        (lambda rows: rows.assign(site=1.0, y="text"), ("y", "site"), "observed value changed"),
        (lambda rows: rows.drop(columns="flag"), ("flag",), "absent"),
        (lambda rows: rows[1:], tuple(KINDS), "another number of rows"),
    ],
)
def test_faulty_imputation_always_blocks(frame, imputed, spoil, columns, words):
    (check,) = check_rows(frame, spoil(imputed), KINDS, CONTEXTS).blocking(enforce=False)
    assert (check.name, check.columns) == ("imputation", columns)
    assert words in check.detail


@pytest.mark.parametrize("name", ["$PARAMETER", "<script>'\"${x}", "=1+1 東京", "context", "imputed:x", "X"])
def test_any_text_can_name_a_column_or_a_context(frame, imputed, name):
    frame, imputed = (rows.rename(columns={"y": name}) for rows in (frame, imputed))
    kinds, contexts = {"x": "number", name: "number"}, [name] * 400
    reference = count_missing(frame, kinds, contexts)
    frame.loc[frame["x"] > 0, name] = np.nan
    report = check_rows(frame, imputed, kinds, contexts, reference=reference)
    assert failures(report) == {"mcar": (name,), "missing_rates": (name,)}
    assert failures(check_rows(frame.drop(columns=name), imputed, kinds, contexts)) == {"columns": (name,)}


def test_a_check_that_crashes_is_an_error_and_not_a_verdict(frame, imputed):
    with pytest.raises(CppcoadError, match="could not run"):
        check_rows(frame, imputed, KINDS, CONTEXTS, reference={"a": {}})


def test_threads_do_not_see_each_others_rows(frame, imputed):
    def run(column):
        return failures(check_rows(frame, imputed.drop(columns=column), KINDS, CONTEXTS))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, KINDS)) == [{"imputation": (column,)} for column in KINDS]


def test_importing_the_package_does_not_load_great_expectations():
    code = "import sys, data_checks.missingness; sys.exit('great_expectations' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3]).returncode == 0
