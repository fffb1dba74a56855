"""`checks.on_failure: degrade`."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from tests.samples import Project, sample_rows

DEGRADE = "checks.on_failure=degrade"
FRESH = ("calibration.mode=fresh", "calibration.size=10")


@pytest.fixture
def degrading(project):
    return project.with_settings(DEGRADE)


def spoilt(rows, column, at, value):
    rows = rows.astype({column: object})
    rows.loc[at, column] = value
    return rows


def uncovered(project):
    return np.flatnonzero(project.decisions().guarantee == "none").tolist()


def assert_audited(project):
    assert [project.run("audit", check).exit_code for check in ("verify", "replay")] == [0, 0]


def at_two_levels(count, seed):
    """The median `delay` of all rows is far out of range for one context."""
    rows = sample_rows(count, seed)
    return rows.assign(delay=rows.delay + 100 * (rows.protocol == "udp"))


def test_with_the_settings_of_init_a_dead_sensor_blanks_and_an_error_cell_are_decided(cppcoad, tmp_path):
    project = Project(tmp_path, cppcoad)
    project.write("history.csv", at_two_levels(3000, seed=0))
    project.run("init", "history.csv", "--label", "attack", "--context", "protocol", "--id", "id")
    assert project.run("train").exit_code == 0
    outcomes = project.decide(
        spoilt(at_two_levels(300, seed=1), "load", 7, "ERR"),
        spoilt(at_two_levels(300, seed=2), "load", range(13), None),
        at_two_levels(1000, seed=3).assign(delay=None),
    )
    assert [each["outcome"] for each in outcomes] == ["decided"] * 3
    assert [(each["degraded"]["rows"], each["without_guarantee"]) for each in outcomes] == [
        (1, 1),
        (13, 13),
        (1000, 1000),
    ]
    assert uncovered(project) == [7, *range(300, 313), *range(600, 1600)]
    assert_audited(project)

    dead = project.decisions()[600:]
    assert dead.alarm[dead.label == 1].mean() > 0.5 and dead.alarm[dead.label == 0].mean() < 0.02
    assert outcomes[2]["drift"] == []

    assert "'load' held 'ERR', which cannot be read" in project.run("audit", "show", "1-7").stdout
    assert project.run("audit", "show", "1-8", "--json").json["degraded"] == []
    for context, level in {"tcp": 0, "udp": 100}.items():
        shown = project.run("audit", "show", dead.id[dead.context == context].iloc[0], "--json").json
        assert shown["input"]["delay"] is None and shown["imputed"]["delay"] == pytest.approx(level, abs=2)
        assert "'delay' is blank" in " ".join(shown["degraded"])


def test_unreadable_cells_are_gaps_in_any_batches_and_chunks(new_project, monkeypatch):
    rows = sample_rows(250, seed=1, anomaly_rate=0.3)
    bad = spoilt(spoilt(rows, "load", range(3, 250, 9), "<b>`ERR`"), "secure", 200, "maybe")
    expected = sorted([*range(3, 250, 9), 200])
    for mode in ((), FRESH):
        whole, cut = (
            new_project(f"{name}{len(mode)}").with_settings(DEGRADE, "detection.method=c-pp-screen", *mode)
            for name in ("whole", "cut")
        )
        (outcome,) = whole.decide(bad)
        with monkeypatch.context() as patch:
            patch.setattr("tasks.stream.detection.chunks._CHUNK_ROWS", 100)
            cut.decide(bad[:2], bad[2:230], bad[230:])
        found = whole.decisions().drop(columns=["batch", "decided_at"])
        pd.testing.assert_frame_equal(cut.decisions()[list(found)], found, check_exact=True)
        assert uncovered(whole) == expected and found.alarm[expected].any()
        assert found.rows_used[expected].any() == (not mode)
        assert_audited(cut)
    assert "28 in 'load', such as '<b>`ERR`'; 1 in 'secure', such as 'maybe'" in outcome["degraded"]["reasons"][0]
    assert "No fresh calibration row is spent" in whole.run("audit", "show", "1-3").stdout
    whole.run("report", "-o", "report.html")
    page = (whole.folder / "report.html").read_text()
    assert "&lt;b&gt;`ERR`" in page and "29 rows without a guarantee, for failing a check" in page
    assert "checks passed" not in page


def test_a_repeated_row_is_not_counted_again_and_each_loss_has_its_own_cause(on_each_database):
    from flows.cli.stream import batch_lines

    project, rows = on_each_database.with_settings(DEGRADE), sample_rows(60, seed=1)
    rows = spoilt(spoilt(rows, "delay", [5, 50], "ERR"), "protocol", [51, 52], "icmp")
    _, again = project.decide(rows[:40], rows)
    assert (again["repeated_rows"], again["degraded"]["rows"], again["without_guarantee"]) == (40, 1, 3)
    told = "\n".join(batch_lines(again))
    assert "2 rows of contexts without calibration rows" in told and "1 row that failed a check" in told
    assert_audited(project)


def test_a_value_that_was_filled_in_is_no_reason_for_an_alarm(project):
    from tasks.ledger.decisions.annotations import with_notes
    from tasks.models.loading import load_version
    from tasks.models.tables.degradation import explain_inputs

    with project.ledger.reading() as view:
        model = load_version(project.settings, view, 1).model
    rows = sample_rows(2, seed=1).assign(load=5.0, delay=5.0, secure=1.0)
    inputs = with_notes(rows, np.array([-1, 0]), [{"reasons": [], "filled": ["delay"]}])
    intact, degraded = ({reason["feature"] for reason in row} for row in explain_inputs(model, inputs, True))
    assert {"load", "delay"} <= intact and degraded & {"load", "delay"} == {"load"}


def test_a_bad_time_or_label_is_unknown_and_costs_no_guarantee(degrading):
    rows = sample_rows(20, seed=1).assign(at=1_767_225_600 + np.arange(20))
    rows = spoilt(spoilt(rows, "at", 2, "ERR"), "attack", 3, "unsure")
    (outcome,) = degrading.with_settings("data.time=at").decide(rows)
    found = degrading.decisions()
    assert "degraded" not in outcome and uncovered(degrading) == []
    assert [check["columns"] for check in outcome["failed_checks"]] == [["at", "attack"]]
    assert (found.time.isna().argmax(), found.label.isna().argmax()) == (2, 3)
    assert found.time[0].startswith("2026-01-01T00:00:00")


@pytest.mark.parametrize("mcar", ["enforce", "warn"])
def test_warn_accepts_gaps_that_depend_on_a_column_but_not_a_change_in_their_rate(degrading, mcar):
    rows = sample_rows(600, seed=1)
    dependent = rows.assign(errors=rows.errors.fillna(2).where(rows.delay.rank() > 30))
    first, second = degrading.with_settings(f"missing.mcar={mcar}").decide(dependent, rows[:100].assign(load=None))
    assert [check["name"] for check in first["failed_checks"]] == ["mcar"]
    blank = np.flatnonzero(dependent.errors.isna()).tolist() if mcar == "enforce" else []
    assert uncovered(degrading) == [*blank, *range(600, 700)] and second["degraded"]["rows"] == 100


def test_where_gaps_become_rarer_the_rows_with_a_value_lose_the_guarantee(degrading):
    rows = sample_rows(3000, seed=1)
    tcp = rows.protocol == "tcp"
    degrading.decide(rows.assign(errors=rows.errors.mask(tcp, 2).where(tcp | (rows.index % 4 > 0))))
    lost = degrading.decisions().guarantee == "none"
    assert lost[tcp].all() and 0.25 < lost[~tcp].mean() < 0.35


def silent_sensor():
    return spoilt(sample_rows(30, seed=2), "load", 0, "ERR").drop(columns="delay").to_dict("records")


def test_rows_of_json_lines_a_function_and_a_query(degrading):
    lines = degrading.folder / "rows.jsonl"
    spoilt(sample_rows(30, seed=1), "load", 0, "ERR").drop(columns="delay").to_json(lines, orient="records", lines=True)
    function = degrading.with_settings("sources.stream.inbox=null", f"sources.stream.callable={__name__}:silent_sensor")
    for outcome in (*degrading.decide(lines), *function.decide()):
        assert outcome["degraded"]["rows"] == 30
        assert outcome["degraded"]["reasons"][0] == "Absent columns count as missing: 'delay'."

    with closing(sqlite3.connect(degrading.folder / "rows.db")) as database:
        spoilt(sample_rows(30, seed=3), "load", 4, "ERR").to_sql(
            "rows", database, index_label="n", dtype={"load": "REAL"}
        )
    source = {
        "inbox": None,
        "sql": f"sqlite:///{degrading.folder}/rows.db",
        "query": "SELECT * FROM rows",
        "watermark": "n",
    }
    degrading.with_settings(f"sources.stream={json.dumps(source)}").decide()
    assert uncovered(degrading) == [*range(60), 64]


def test_the_wrong_file_is_still_quarantined(degrading):
    rows, other = sample_rows(100, seed=1), degrading.folder / "other.jsonl"
    rows[["id", "protocol", "port"]].to_json(other, orient="records", lines=True)
    wrong = {
        "lacks the column 'delay'": rows.drop(columns="delay"),
        "may be the wrong file": other,
        "Most of 'load' is data of another kind": rows.rename(columns={"load": "port", "port": "load"}),
        "Most of 'secure' is data of another kind": rows.assign(secure=rows.load),
        "Most of 'delay' is data of another kind": rows.assign(delay=rows.delay.map("{:.2f} ms".format)),
        "Most of the features' values": rows.assign(load="ERR", delay="ERR", errors="ERR"),
        "No feature has a value": rows.assign(load=None, delay=None, errors=None, secure=None, port=None),
        "data.decimal": rows.assign(load="1,234", delay=1, errors=2),
        "the id is blank": spoilt(rows, "id", 3, None),
    }
    for cause, outcome in zip(wrong, degrading.decide(*wrong.values()), strict=True):
        assert cause in outcome["reason"] and "on_failure" not in outcome["reason"]
    assert degrading.decide(rows.assign(load="ERR"))[0]["degraded"]["rows"] == 100


def test_a_critical_expectation_still_quarantines(degrading):
    entry = {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "load"}}
    project = degrading.with_settings(f"checks.expectations={json.dumps([entry])}")
    assert "severity" in project.decide(spoilt(sample_rows(30, seed=1), "load", 3, "ERR"))[0]["reason"]


def test_the_quarantine_names_the_cure_where_it_would_help(project):
    rows = sample_rows(100, seed=1)
    outcomes = project.decide(spoilt(rows, "load", 3, "ERR"), rows.assign(load=None), rows.drop(columns="load"))
    assert ["checks.on_failure" in outcome["reason"] for outcome in outcomes] == [True, True, False]
    assert "row 4 (line 5), column 'load': 'ERR' is not a number" in outcomes[0]["reason"]


def test_calibration_rows_are_read_as_strictly_as_ever(degrading):
    degrading.write("nominal.csv", spoilt(sample_rows(50, seed=1, anomaly_rate=0), "load", 3, "ERR"))
    refused = degrading.run("add-nominal", "nominal.csv")
    assert refused.exit_code == 2 and "'ERR' is not a number" in refused.stderr
