import json
import pickle

import great_expectations as gx
import numpy as np
import pandas as pd
import pytest
from great_expectations.core.expectation_validation_result import expectationSuiteValidationResultSchema

from configs.loading import load_settings
from data_checks.expectations import ExpectationError, check_expectations
from data_checks.missingness import check_blocks, check_rows, count_missing
from data_checks.reading import Table

DATA = "data: {id: key, time: at, label: attack, context: site, features: {load: number, 007: category}}\n"
BETWEEN = "type: expect_column_values_to_be_between"
TABLE = Table(
    pd.DataFrame({"load": [1, 2, np.nan, np.inf], "007": ["80", "80", "<b>", None], "site": ["a", "a", "b", "b"]}),
    ids=pd.Series(["r1", "r2", "r2", "r3"]),
    times=pd.Series(pd.date_range("2026-01-01", periods=4, tz="UTC")),
    labels=np.zeros(4),
)


@pytest.fixture
def check(tmp_path):
    def run(*entries, stage="batch", table=TABLE):
        listed = ", ".join(f"{{{entry}}}" for entry in entries)
        (tmp_path / "cppcoad.yaml").write_text(f"{DATA}checks: {{expectations: [{listed}]}}")
        return check_expectations(load_settings(tmp_path / "cppcoad.yaml", ()), stage, table)

    return run


def test_each_entry_gets_its_own_verdict_in_order(check, capfd):
    report = check(
        f"{BETWEEN}, kwargs: {{column: load, max_value: 1}}",
        "type: expect_column_values_to_be_unique, kwargs: {column: key}",
        f"{BETWEEN}, kwargs: {{column: load, max_value: 2, mostly: 0.6}}",
        f"{BETWEEN}, kwargs: {{column: at, min_value: 2026-01-02T00:00:00Z}}",
        "type: expect_column_values_to_be_in_set, kwargs: {column: 007, value_set: ['80']}",
        "type: expect_table_row_count_to_equal, kwargs: {value: 5}",
    )
    assert [each.passed for each in report.checks] == [False, False, True, False, False, False]
    assert len({each.name for each in report.checks}) == 6
    assert report.checks[0].detail.endswith("(checks.expectations.0) is not met by 2 of 4 rows, such as 2.0, inf.")
    assert report.checks[4].columns == ("007",) and report.checks[5].detail.endswith("it found 4.")
    assert TABLE.frame.shape == (4, 3) and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("enforce", [True, False])
def test_only_a_critical_failure_blocks_whatever_missing_mcar_says(check, enforce):
    failing = f"{BETWEEN}, kwargs: {{column: load, max_value: 1}}"
    report = check(f"{failing}, severity: warning", failing, f"{failing}, severity: info")
    assert report.blocking(enforce) == [report.checks[1]]
    assert [check_blocks(each, enforce) for each in json.loads(json.dumps(report.to_json()))] == [False, True, False]


def test_an_entry_runs_at_its_own_stage_but_is_vetted_at_both(check):
    entry = "type: expect_column_values_to_be_unique, applies_to: batch, kwargs: {column: %s}"
    assert [len(check(entry % "key", stage=stage).checks) for stage in ("history", "batch")] == [0, 1]
    with pytest.raises(ExpectationError):
        check(entry % "kye", stage="history")


def test_rows_without_their_time_fail_and_a_feature_that_the_champion_lacks_is_skipped(check):
    entry = "type: expect_column_values_to_not_be_null, kwargs: {column: %s}"
    (found,) = check(entry % "at", entry % "load", table=Table(TABLE.frame.drop(columns="load"))).checks
    assert not found.passed and "have no column 'at'" in found.detail


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ("type: expect_column_values_to_be_betwen", "Did you mean 'expect_column_values_to_be_between'"),
        (f"{BETWEEN}, kwargs: {{column: load, max_valu: 1}}", "Did you mean 'max_value'"),
        (f"{BETWEEN}, kwargs: {{column: lood, max_value: 1}}", "Did you mean 'load'"),
        (f"{BETWEEN}, kwargs: {{column: attack, max_value: 1}}", "is the label"),
        (f"{BETWEEN}, kwargs: {{max_value: 1}}", "column: field required"),
        (f"{BETWEEN}, kwargs: {{column: load}}", "cannot both be None"),
        (f"{BETWEEN}, kwargs: {{column: load, max_value: 1, mostly: 95}}", "mostly"),
        (f"{BETWEEN}, kwargs: {{column: load, max_value: 1, severity: info}}", "beside kwargs"),
        (f"{BETWEEN}, kwargs: {{column: load, max_value: {{$PARAMETER: x}}}}", "Give the value"),
        (f"{BETWEEN}, kwargs: {{column: site, max_value: 1}}", "of the same type"),
        (f"{BETWEEN}, kwargs: {{column: at, max_value: 2026-01-01}}", "with its zone"),
        ("type: expect_column_values_to_match_regex, kwargs: {column: site, regex: (}", "could not run"),
        ("type: expect_column_values_to_be_in_set, kwargs: {column: 007, value_set: [80]}", "in quotes"),
        ("type: unexpected_rows_expectation, kwargs: {unexpected_rows_query: 'select * from {batch}'}", "not run"),
    ],
)
def test_a_bad_entry_is_blamed_on_the_setting(check, entry, said):
    with pytest.raises(ExpectationError, match=r"^Setting checks\.expectations\.1") as raised:
        check("type: expect_table_row_count_to_equal, kwargs: {value: 4}", entry)
    assert said in str(raised.value) and "\n" not in str(raised.value)


def test_suites_and_results_load_back_into_great_expectations(check):
    frame, kinds = TABLE.frame, {"load": "number", "007": "category"}
    ours = check_rows(frame, frame, kinds, frame.site, reference=count_missing(frame, kinds, frame.site))
    report = ours + check(f"{BETWEEN}, severity: warning, kwargs: {{column: at, min_value: 2026-01-02T00:00:00Z}}")
    assert ["severity" in each for each in report.to_json()] == [False] * 4 + [True]

    loaded = {}
    for validation in pickle.loads(pickle.dumps(report)).validations:
        suite_text, result_text = validation.files().values()
        suite = gx.ExpectationSuite(**json.loads(suite_text))
        result = expectationSuiteValidationResultSchema.loads(result_text)
        assert suite.expectations == validation.suite.expectations and result.suite_name == suite.name
        loaded[suite.name] = len(result.results), result.get_max_severity_failure()
    assert loaded == {"mcar_imputation": (5, "critical"), "user_expectations": (1, "warning")}
