import csv
import io
import json

import pandas as pd
import pytest

from tasks.ledger.decisions.reading import PUBLIC
from tests.samples import sample_rows

FRESH = ("calibration.mode=fresh", "sources.nominal.callable=tests.samples:nominal_rows")


def told(project, *arguments):
    outcome = project.run("audit", "show", *arguments)
    assert outcome.exit_code == 0, outcome.stderr
    return " ".join(outcome.stdout.split())


def exported(project, *arguments):
    outcome = project.run("audit", "export", *arguments)
    assert outcome.exit_code == 0, outcome.stderr
    return pd.read_csv(io.StringIO(outcome.stdout))


def test_an_alarm_is_told_from_input_to_guarantee(on_each_database):
    rows = sample_rows(50, seed=1)
    rows.loc[9, ["id", "load", "delay", "errors"]] = ["007", 9.5, 9.25, None]
    on_each_database.decide(rows)
    text = told(on_each_database, "007")
    for phrase in ["ALARM for row 007", "load = 9.5", "Imputed errors = 2", "Version 1", "is 9.25 (usually", "Q = 0"]:
        assert phrase in text
    for phrase in ["It asked", "reused calibration rows of", "from position", "Threshold", "empirical"]:
        assert phrase in text
    assert told(on_each_database, "--step", 10) == text


def test_screened_and_early_stopped_decisions_say_so(new_project):
    screened = new_project("screened").with_settings("detection.method=c-pp-screen")
    screened.decide(sample_rows(50, seed=1))
    assert "no real data could make it an alarm" in told(
        screened, screened.decisions().query("queried == 0").id.iloc[0]
    )
    stopped = new_project("stopped").with_settings(*FRESH)
    stopped.decide(sample_rows(20, seed=1))
    text = told(stopped, stopped.decisions().query("0 < rows_used < 399").id.iloc[0])
    assert "Reading stopped early" in text and "proved" in text


def test_explaining_any_row_changes_no_state(project):
    project.decide(sample_rows(50, seed=1))
    before, quiet = project.ledger.state(), project.decisions().query("alarm == 0").id.iloc[0]
    assert "Drivers" not in told(project, quiet)
    assert "Drivers" in told(project, quiet, "--explain")
    assert project.ledger.state() == before


def test_an_id_that_was_decided_twice_shows_the_latest_and_names_the_other(project):
    rows = sample_rows(5, seed=1)
    project.decide(rows, rows.assign(load=0.5))
    assert "Step 6," in told(project, "1-0") and "also decided at step 1" in told(project, "1-0")


@pytest.mark.parametrize("arguments", [["nobody"], ["--step", 99], [], ["1-0", "--step", 1]])
def test_an_unknown_decision_is_the_users_error(project, arguments):
    project.decide(sample_rows(5, seed=1))
    assert project.run("audit", "show", *arguments).exit_code == 2


def test_every_format_holds_the_same_decisions_with_floats_in_full(on_each_database):
    project = on_each_database
    project.decide(sample_rows(200, seed=1))
    stored = project.decisions()[PUBLIC].drop(columns="time")
    project.run("audit", "export", "-o", "all.parquet")
    lines = pd.DataFrame(map(json.loads, project.run("audit", "export", "--json").stdout.splitlines()))
    for table in (exported(project), lines, pd.read_parquet(project.folder / "all.parquet")):
        pd.testing.assert_frame_equal(table.drop(columns="time"), stored, check_exact=True, check_dtype=False)


def test_filters(on_each_database):
    project = on_each_database.with_settings("data.time=seen")
    project.decide(sample_rows(200, seed=1).assign(seen=pd.date_range("2026-01-01", periods=200, freq="h")))
    stored = project.decisions()
    wanted = stored.query("alarm == 1 and context == 'udp'")
    assert exported(project, "--alarms", "--context", "UDP").step.tolist() == wanted.step.tolist() != []
    one_day = exported(project, "--row-time", "--since", "2026-01-02", "--until", "2026-01-02")
    assert one_day.step.tolist() == list(range(25, 49))
    assert len(exported(project, "--since", stored.decided_at[0])) == 200
    assert list(empty := exported(project, "--until", "2000-01-01")) == PUBLIC and empty.empty
    assert "Did you mean 'udp'" in project.run("audit", "export", "--context", "udpp").stderr
    assert project.run("audit", "export", "--since", "Tuesday").exit_code == 2


def test_formulas_stay_text_in_csv_and_unchanged_elsewhere(on_each_database):
    names = ["=1+1", "+SUM(A1)", "@cmd", "-2+3", "-5", 'a,"b', "'; DROP TABLE decisions; --"]
    on_each_database.decide(sample_rows(len(names), seed=1).assign(id=names, protocol=names))
    rows = list(csv.DictReader(io.StringIO(on_each_database.run("audit", "export").stdout)))
    safe = ["'=1+1", "'+SUM(A1)", "'@cmd", "'-2+3", *names[4:]]
    assert [row["id"] for row in rows] == [row["context"] for row in rows] == safe
    lines = on_each_database.run("audit", "export", "--format", "jsonl").stdout.splitlines()
    assert [json.loads(line)["id"] for line in lines] == names
