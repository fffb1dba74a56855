import json

import pytest

from data_checks.expectations import ExpectationError
from tasks.stream.detection.holding import quarantined_files
from tests.samples import sample_rows


def expecting(project, **entry):
    bounded = {"type": "expect_column_values_to_be_between", "kwargs": {"column": "load", "max_value": 50}}
    return project.with_settings(f"checks.expectations={json.dumps([bounded | entry])}")


@pytest.fixture
def overloaded():
    rows = sample_rows(30, seed=2)
    rows.loc[3, "load"] = 99
    return rows


def test_a_critical_expectation_quarantines_only_the_batch_that_fails_it(project, overloaded):
    held, decided = expecting(project).with_settings("missing.mcar=warn").decide(overloaded, sample_rows(30, seed=1))
    assert (held["outcome"], decided["outcome"]) == ("quarantined", "decided")
    assert "'load'" in held["reason"] and "severity" in held["reason"]


def test_a_warning_is_recorded_and_the_rows_are_decided(project, overloaded):
    (outcome,) = expecting(project, severity="warning").decide(overloaded)
    assert outcome["rows"] == 30
    assert [(check["columns"], check["severity"]) for check in outcome["failed_checks"]] == [(["load"], "warning")]


def test_a_mistake_in_an_expectation_stops_the_run_and_quarantines_nothing(project):
    with pytest.raises(ExpectationError, match="expect_nothing"):
        expecting(project, type="expect_nothing").decide(sample_rows(30, seed=1))
    assert quarantined_files(project.settings) == [] and project.decisions().empty
