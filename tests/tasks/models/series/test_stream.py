"""Series in the ledger: batches, promotions, replay and tampering."""

import mlflow
import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector
from tasks.ledger.entities.incidents import newest_incidents
from tasks.stream.audit.replay import replay
from tasks.stream.audit.verify import verify
from tasks.stream.detection import chunks
from tests.samples import sample_rows, tamper


def outcome_of(project):
    with project.ledger.reading() as view:
        assert replay(project.settings, view)["ok"] and replay(project.settings, view, view.state.batches)["ok"]
        incidents, digest = newest_incidents(view, None), view.state.pasts_digest
    assert verify(project.ledger)["ok"]
    return project.decisions().drop(columns=["batch", "decided_at"]), incidents, digest


def test_any_batching_gives_the_librarys_decisions_and_the_same_incidents_and_pasts(
    new_series, stream_rows, monkeypatch
):
    """Each call of `decide` opens the ledger anew, as after a restart."""
    rows = stream_rows.copy()
    rows.loc[700:, "host"] = rows["host"].replace("web", "new")
    rows.loc[400, "time"], rows.loc[::50, "cpu"] = pd.NaT, np.nan
    whole, cut = new_series("whole"), new_series("cut")
    assert whole.decide(rows)[0]["late_rows"] == 1
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    for piece in (rows[:1], rows[1:91], rows[91:310], rows[310:]):
        cut.decide(piece)
    (expected, *rest), (found, *others) = outcome_of(whole), outcome_of(cut)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert others == rest and [each["entity"] for each in rest[0]] == ["web", "=db", "web"]
    assert cut.ledger.state().entities == 4

    library = Detector.recommended(time="time", entity="host").fit(pd.read_csv(whole.folder / "history.csv"))
    shared = ["score", "threshold", "alarm", "guarantee", "entity", "incident"]
    pd.testing.assert_frame_equal(found[shared], library.detect(rows)[shared].astype(found[shared].dtypes))


def test_postgresql_holds_pasts_and_incidents_too(series, stream_rows, empty_postgres):
    project = series.with_settings(f"stores.ledger={empty_postgres}", "workspace=other")
    assert project.run("train").exit_code == 0
    rows = stream_rows.replace({"host": {"Ünï": "x" * 5000}})
    for each in (series, project):
        each.decide(rows[:310], rows[310:])
    (expected, *rest), (found, *others) = outcome_of(series), outcome_of(project)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert others == rest
    assert project.run("report").exit_code == 0 and "<svg" in (project.folder / "report.html").read_text()
    assert project.run("label", "--incident", 2, "--anomaly").exit_code == 0
    assert [each["label"] for each in project.run("alarms", "--since", "2026-01-01", "--json").json["incidents"]] == [
        None,
        1,
        None,
    ]


def test_a_batch_that_is_held_back_changes_no_past(new_series, stream_rows, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    plain, tried = new_series("plain"), new_series("tried").with_settings("checks.on_failure=quarantine")
    spoilt = stream_rows.assign(cpu=stream_rows["cpu"].astype(object).where(stream_rows.index < 400, "ERR"))
    half_way, timeless, _ = tried.decide(spoilt, stream_rows.drop(columns="time"), stream_rows)
    assert "ERR" in half_way["reason"]
    assert "lacks the column 'time'" in timeless["reason"]
    plain.decide(stream_rows)
    assert outcome_of(tried)[1:] == outcome_of(plain)[1:]


def test_a_dead_sensor_is_told_and_the_others_are_still_watched(series, stream_rows):
    (batch,) = series.decide(stream_rows.assign(load="ERR"))
    assert {check["name"] for check in batch["failed_checks"]} == {"missing_rates", "cells"}
    assert "differ from the history's: 'load'" in batch["failed_checks"][0]["detail"]
    assert batch["incidents"]["opened"] == 1 and batch["without_guarantee"] == 0
    strict = series.with_settings("checks.on_failure=quarantine")
    outcomes = strict.decide(stream_rows.assign(load=np.nan), stream_rows[:50].assign(load="ERR"))
    assert [each["outcome"] for each in outcomes] == ["decided", "quarantined"]


def test_a_promotion_keeps_the_pasts_and_the_open_incident(new_series, stream_rows):
    """The new history ends before the shift, and has one more entity."""
    steady, promoted = new_series("steady"), new_series("promoted")
    steady.decide(stream_rows)
    promoted.decide(stream_rows[:310])
    history = pd.read_csv(promoted.folder / "history.csv")
    promoted.write("history.csv", pd.concat([history, history[::3].assign(host="spare")]))
    verdict = promoted.run("retrain", "--json").json["move"]
    assert verdict["action"] == "promote" and "in time order" in verdict["evidence"]["criteria"][1]["detail"]
    promoted.decide(stream_rows[310:])
    (expected, *rest), (found, *others) = outcome_of(steady), outcome_of(promoted)
    pd.testing.assert_frame_equal(found.drop(columns="model_version"), expected.drop(columns="model_version"))
    assert others == rest and set(found["model_version"]) == {1, 2}

    promoted.write("history.csv", history.assign(disk=1.0))
    wider = promoted.with_settings("data.features={disk: number, cpu: number}")
    assert wider.run("train").exit_code == wider.run("promote", "--force", "--reason", "disks").exit_code == 0
    later = stream_rows[-6:].assign(time=stream_rows["time"].max(), disk=1.0, cpu=[99.0] + [41.0] * 5)
    assert wider.decide(later)[0]["incidents"]["opened"] == 1
    outcome_of(wider)


def test_another_time_zone_starts_from_the_historys_pasts(series, stream_rows):
    series.decide(stream_rows[:3])
    moved = series.with_settings("series.timezone=Asia/Tokyo")
    assert moved.run("retrain", "--json").json["move"]["action"] == "promote"
    assert moved.decide(stream_rows[3:290])[0]["alarms"] == 1
    outcome_of(moved)


def test_the_gate_turns_down_a_blind_model_and_one_that_it_cannot_compare(series, stream_rows):
    blind = series.with_settings("series.algorithm=1", "series.margin=5").run("retrain", "--json").json["move"]
    assert [each["name"] for each in blind["evidence"]["criteria"] if not each["met"]] == ["anomalies caught"]
    series.decide(stream_rows[:200])
    table = series.with_settings("series.enabled=false")
    assert table.run("train").exit_code == 0 and "NOT MET  comparable" in table.run("promote").stdout
    assert table.run("promote", "--force", "--reason", "to compare").exit_code == 0
    assert table.decide(stream_rows[200:400])[0]["method"] == "c-pp-screen"
    assert series.run("rollback").exit_code == 0 and series.decide(stream_rows[400:])[0]["method"] == "series"
    outcome_of(series)


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE pasts SET past = (SELECT past FROM history_pasts LIMIT 1)", "entities' pasts"),
        ("DELETE FROM pasts WHERE rowid = 1", "entities' pasts"),
        ("UPDATE history_pasts SET past = 'text' WHERE rowid = 1", "pasts from model version 1"),
        ("UPDATE incidents SET body = replace(body, 'web', 'www')", "incidents of batch 1"),
        ("UPDATE decisions SET incident = NULL", "decisions of steps"),
        ("UPDATE decisions SET entity = 'web'", "decisions of steps"),
    ],
)
def test_verify_finds_tampering(series, stream_rows, statement, problem):
    series.decide(stream_rows)
    tamper(series, statement)
    assert problem in " ".join(verify(series.ledger)["problems"])


def test_replay_finds_a_changed_alarm_and_a_changed_incident(series, stream_rows):
    series.decide(stream_rows)
    tamper(series, "UPDATE decisions SET alarm = 0, incident = 7 WHERE step = 91")
    with series.ledger.reading() as view:
        found = replay(series.settings, view)["first"]
    assert [(each["step"], each["column"]) for each in found] == [(91, "alarm"), (91, "incident")]


def test_the_registered_model_judges_the_rows_of_one_request(series, stream_rows):
    (folder,) = (series.folder / "cppcoad-workspace/mlflow").rglob("MLmodel")
    assert "numba==" in (folder.parent / "requirements.txt").read_text()
    rows = pd.concat([pd.read_csv(series.folder / "history.csv"), stream_rows.astype({"time": str})], ignore_index=True)
    series.decide(stream_rows)
    scores = mlflow.pyfunc.load_model(str(folder.parent)).predict(rows)["score"]
    np.testing.assert_allclose(scores[-len(stream_rows) :], series.decisions()["score"])


def test_a_table_with_times_has_incidents_and_the_same_decisions(new_project):
    rows = sample_rows(400, seed=1, anomaly_rate=0.05).assign(at=pd.date_range("2026-01-05", periods=400, freq="5min"))
    plain, timed = (
        new_project("plain"),
        new_project("timed").with_settings("data.time=at", "data.entity=port", "incidents.gap=3h"),
    )
    plain.decide(rows)
    timed.decide(rows[:150], rows[150:])
    found, incidents, _ = outcome_of(timed)
    pd.testing.assert_frame_equal(found[["z", "threshold"]], plain.decisions()[["z", "threshold"]])
    assert (found["incident"].notna() == found["alarm"].astype(bool)).all()
    assert 1 < len(incidents) < found["alarm"].sum() and all(each["reasons"] for each in incidents)
    assert (found.groupby("incident")["entity"].nunique() == 1).all()
    lone = plain.run("alarms", "--since", "today", "--json").json["incidents"]
    assert [each["id"] for each in lone] == found["id"][found["alarm"] == 1].tolist()[::-1]
