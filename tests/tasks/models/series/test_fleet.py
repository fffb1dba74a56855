"""Lasting faults, silences and entities that come and go, in the ledger: what is told, and what people can say."""

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector
from tasks.ledger.entities.incidents import all_open, newest_incidents
from tasks.ledger.records.chain import HISTORY_PASTS
from tasks.ledger.wording.incidents import incident_facts
from tasks.models.mlflow.runs.curves import detection_run
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.operations.alerts.delivery import send_alerts
from tasks.operations.health.status import stream_status
from tasks.operations.publishing import sync_mlflow
from tasks.stream.audit.replay import replay
from tasks.stream.audit.verify import verify
from tasks.stream.detection import chunks
from tasks.stream.detection.actions import accept_incident, rename_entity, retire_entity
from tests.series_samples import at, metrics, troubled_fleet

HISTORY, STREAM = troubled_fleet()


def later(days=1):
    """The rows after STREAM."""
    rows = troubled_fleet(19 + days)[1]
    return rows[rows["time"] >= at(19)]


def facts(project):
    """By number, once the ledger has verified and replayed."""
    assert verify(project.ledger)["problems"] == []
    with project.ledger.reading() as view:
        assert (
            replay(project.settings, view)["first"] == replay(project.settings, view, view.state.batches)["first"] == []
        )
        assert len(all_open(view)) == view.state.open_incidents
        return {each["number"]: incident_facts(each) for each in newest_incidents(view, None)}


def attention(project):
    with project.ledger.reading() as view:
        return " ".join(stream_status(project.settings, view)["attention"])


def test_any_batching_tells_each_fault_as_the_library_does(
    trained_fleet, decided_fleet, tmp_path, webhook, monkeypatch
):
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    project = trained_fleet.copy(tmp_path / "cut").with_settings("alerts.webhook=${HOOK}")
    project.decide(*(rows for _, rows in STREAM.groupby(STREAM["time"].dt.floor("9h"))))
    found = facts(project)
    assert found == facts(decided_fleet)
    assert [(each["entity"], each["kind"], each["metrics"]) for each in found.values() if each["open"]] == [
        ("web-1", "anomaly", ["disk"]),
        ("db", "silence", []),
        ("web-3", "anomaly", ["cpu"]),
        ("web-2", "silence", []),
        ("web-1", "anomaly", ["cpu", "latency"]),
    ]
    assert [found[number]["outcome"] for number in range(1, 7)] == ["recovered"] * 6
    detector = Detector.recommended(time="time", entity="host", timezone="Europe/Berlin").fit(HISTORY)
    detector.detect(STREAM)
    shared = ["entity", "alarms", "open", "kind", "outcome", "metrics", "told_again"]
    assert detector.incidents()[shared].to_numpy().tolist()[::-1] == [
        [each[key] for key in shared] for each in found.values()
    ]

    send_alerts(project.settings, project.ledger)
    told = {
        number: [each["text"] for each in webhook.accepted if each["details"]["incident"] == number] for number in found
    }
    assert len({each["id"] for each in webhook.accepted}) == len(webhook.accepted)
    assert len(told[1]) == 2 and "It has recovered." in told[1][1] and len(told[7]) == 1
    assert told[8] == [
        "[default] Incident 8 (web-2) opened at 2026-01-21T06:00:00Z: it sends no rows, while others go on."
    ]
    assert len(told[9]) > 1 and all("has grown much worse: cpu is" in text for text in told[9][1:])


def test_an_accepted_level_raises_nothing_more_and_leaves_the_other_fault_open(fleet, webhook):
    project = fleet.with_settings("alerts.webhook=${HOOK}")
    outcome = project.run("incident", "accept", 7, "--reason", "a bigger cache")
    assert outcome.stdout == "Incident 7 (web-1) was accepted as the new normal.\n"
    assert (
        "accepted as the new normal (by " in webhook.accepted[-1]["text"]
        and "a bigger cache" in webhook.accepted[-1]["text"]
    )
    rows = later(2)
    rows.loc[(rows["host"] == "web-1") & (rows["time"] >= at(20, "12:00")), "cpu"] -= 45
    project.decide(rows)
    found = facts(project)
    assert (found[7]["outcome"], found[7]["end"], found[11]["open"]) == ("accepted", "2026-01-23T23:45:00Z", True)
    assert [(each["entity"], each["start"]) for number, each in found.items() if number > 11] == [
        ("web-1", "2026-01-25T12:00:00Z")
    ]
    for arguments, cause in [
        (("incident", "accept", 7), "closed already. It was accepted"),
        (("incident", "accept", 99), "no incident 99"),
        (("entity", "retire", "web-11"), "Did you mean 'web-1'?"),
        (("entity", "rename", "web-4", "web-5"), "two entities"),
        (("entity", "rename", "web-4", "WEB-4"), "must differ"),
        (("label", "--incident", 8, "--anomaly"), "is a silence"),
    ]:
        refused = project.run(*arguments)
        assert refused.exit_code == 2 and cause in refused.stderr, arguments


def test_time_accepts_and_expires_as_the_settings_say_and_replay_follows_them(fleet):
    fleet.with_settings("incidents.accept_after=4d").decide(later(1))
    hasty = fleet.with_settings("series.expire_after=1h", "incidents.silent_after=null")
    rows = later(2)
    hasty.decide(rows[(rows["time"] >= at(20)) & (rows["host"] != "web-5")])
    found = facts(fleet)
    assert (found[7]["outcome"], found[7]["note"]) == ("accepted", "after 4 days")
    assert len(found) == 11 and fleet.ledger.state().entities == 6


def test_a_renamed_entity_goes_on_from_its_past_with_its_incidents(fleet):
    said = fleet.run("entity", "rename", "web-1", "app-1").stdout
    assert "Incident 7 stays open under the new name." in said
    rename_entity(fleet.settings, fleet.ledger, "db", "db-2")
    rows = later().replace({"host": {"web-1": "app-1"}})
    rows.loc[(rows["host"] == "app-1") & (rows["time"] >= at(19, "12:00")), "cpu"] -= 45
    fleet.decide(rows)
    found = facts(fleet)
    assert len(found) == 11 and fleet.ledger.state().entities == 6
    assert [(found[n]["entity"], found[n]["outcome"]) for n in (7, 10, 11)] == [
        ("app-1", "recovered"),
        ("db", "retired"),
        ("app-1", None),
    ]


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_actions_outlast_archiving_and_dropped_inputs(fleet, database, request):
    if database == "postgresql":
        fleet = fleet.with_settings(f"stores.ledger={request.getfixturevalue('empty_postgres')}", "workspace=other")
        assert fleet.run("train").exit_code == 0
        fleet.decide(STREAM)
    settings, ledger, rows = fleet.settings, fleet.ledger, later(2)
    assert [each["outcome"] for each in retire_entity(settings, ledger, "WEB-2")["incidents"]] == ["retired"]
    accept_incident(settings, ledger, 11)
    fleet.archive("archive.drop_inputs_after=0s")
    accept_incident(settings, ledger, 10)
    fleet.decide(rows[rows["time"] < at(20)])
    accept_incident(settings, ledger, 9)
    fleet.decide(rows[rows["time"] >= at(20)])
    assert [number for number, each in facts(fleet).items() if each["open"]] == [7]
    assert ledger.state().incidents == 11 and ledger.state().entities == 6
    assert fleet.run("report").exit_code == 0


@pytest.mark.parametrize("change", ["series.algorithm=1", "series.timezone=Asia/Tokyo"])
def test_a_silence_ends_with_the_next_row_under_any_later_model(fleet, change):
    changed, rows = fleet.with_settings(change), later()
    assert changed.run("train").exit_code == changed.run("promote", "--force", "--reason=a change").exit_code == 0
    changed.decide(pd.concat([rows, rows[rows["host"] == "web-4"].assign(host="web-2")]))
    silences = [(each["entity"], each["outcome"]) for each in facts(changed).values() if each["kind"] == "silence"]
    assert silences == [("db", None), ("web-2", "recovered")]


def test_retraining_stores_no_past_of_an_entity_that_has_ended(fleet):
    early = HISTORY[HISTORY["time"] < at(1)]
    fleet.write("history.csv", pd.concat([HISTORY, early.assign(host="pod-" + early["host"])]))
    assert fleet.run("train").exit_code == 0
    with fleet.ledger.reading() as view:
        assert [record.body["model_version"] for record in view.records(HISTORY_PASTS)] == [1]


def test_pods_never_crowd_out_the_hosts_and_their_pasts_are_freed(trained_fleet, tmp_path):
    project, sizes = trained_fleet.copy(tmp_path / "pods").with_settings("series.max_entities=150"), []
    hosts = metrics(15, "15min", ("cpu", "latency", "disk"), hosts=HISTORY["host"].unique(), seed=1).reset_index()
    hosts["disk"] = 2e9 + 1e6 * hosts["disk"]
    for number, (_, rows) in enumerate(hosts[hosts["time"] >= at(14)].groupby(hosts["time"].dt.floor("2h"))):
        pods = rows.sample(60, replace=True, random_state=0).assign(host=[f"pod-{number}-{each}" for each in range(60)])
        rows.loc[rows.index[number % 6], "latency"] += 100
        (batch,) = project.decide(pd.concat([rows, pods]))
        assert batch["outcome"] == "decided" and "turned_away_rows" not in batch
        with project.ledger.engine.connect() as connection:
            sizes.append(connection.exec_driver_sql("SELECT count(*) FROM pasts").scalar())
    found = facts(project).values()
    assert len(found) == 12 and all(each["metrics"] == ["latency"] and "pod" not in each["entity"] for each in found)
    assert max(sizes) <= 151 and "room for" not in attention(project)


def test_status_warns_before_the_limit_and_known_entities_are_judged_beyond_it(fleet):
    assert "room for" not in attention(fleet.with_settings("series.max_entities=9"))
    crowded = fleet.with_settings("series.max_entities=8")
    assert "has 7 entities, and room for 8" in attention(crowded)
    rows = later()
    rows.loc[rows.index[rows["host"] == "web-4"][5], "cpu"] += 50
    (batch,) = crowded.decide(pd.concat([rows, rows[:50].assign(host=np.arange(50))]))
    assert batch["turned_away_rows"] == 49 and "49 rows of new entities could not be judged" in attention(crowded)
    assert facts(crowded)[12]["entity"] == "web-4"


def test_released_settings_keep_their_incidents_and_their_limit(trained_fleet, tmp_path):
    project = trained_fleet.copy(tmp_path / "first").with_settings("series.algorithm=1", "workspace=other")
    assert project.run("train").exit_code == 0
    project.decide(STREAM)
    assert {(each["kind"], each["outcome"]) for each in facts(project).values()} == {("anomaly", None)}
    crowded = project.with_settings("series.max_entities=7")
    assert "a file with a new one is quarantined" in attention(crowded)
    rows = later().replace({"host": {"web-5": "new"}})
    assert "limit is 7" in crowded.decide(rows)[0]["reason"]
    retire_entity(crowded.settings, crowded.ledger, "db-2")
    assert crowded.decide(rows[rows["host"] != "db-2"])[0]["outcome"] == "decided" and facts(project)


def test_mlflow_gets_incidents_and_none_of_a_tables_curves(fleet):
    accept_incident(fleet.settings, fleet.ledger, 7)
    sync_mlflow(fleet.settings, fleet.ledger)
    run, names, _ = detection_run(Tracker(fleet.settings), None)
    assert names == {"alarms", "incidents", "open_incidents"}
    assert [point.value for point in run.client.get_metric_history(run.id, "open_incidents")] == [5, 4]
