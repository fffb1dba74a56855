import json
import math
import socket
from pathlib import Path

import pytest

from data_checks.missingness import Check, CheckReport
from tasks.ledger.records.state import MLFLOW
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.mlflow.runs.validations import spool_validations, spooled_batches
from tasks.operations.health.status import current_metrics
from tasks.operations.publishing import publish
from tasks.stream.review.labelling import apply_labels
from tests.samples import sample_rows


def synced_run(project):
    publish(project.settings, project.ledger)
    tracker = Tracker(project.settings)
    (run,) = tracker.client.search_runs([tracker.experiment_id], "tags.`cppcoad.kind` = 'detection'")
    return tracker.client, run


def history(client, run):
    points = [point for name in run.data.metrics for point in client.get_metric_history(run.info.run_id, name)]
    return sorted(points, key=lambda point: point.timestamp)


def newest(client, run):
    return {(point.key, point.step): point.value for point in history(client, run)}


def label(project, rows):
    apply_labels(project.settings, project.ledger, project.write("labels.csv", rows))


def test_labels_correct_the_same_run_to_what_a_new_run_would_show(project):
    rows = sample_rows(120, seed=1)
    for half in rows[:60], rows[60:]:
        project.decide(half.drop(columns="attack"))
        client, first = synced_run(project)
    assert set(first.data.metrics) == {"alarms", "cdar", "rows_used"}
    for verdicts in rows[:90:2], rows.assign(attack=1 - rows.attack), rows:
        label(project, verdicts)
        _, run = synced_run(project)
        assert {"sfdr_low", "sfdr_high", "power_low", "power_high"} <= set(run.data.metrics)
    project.decide(sample_rows(30, seed=2))
    _, run = synced_run(project)
    assert run.info.run_id == first.info.run_id
    now, corrected = current_metrics(project.ledger.state()), newest(client, run)
    corrected = {key: value for key, value in corrected.items() if not key[0].startswith("sampled_")}
    for name, value in run.data.metrics.items():
        if not name.startswith(("sampled_", "target")):
            assert value == pytest.approx(now[name.removesuffix("_low").removesuffix("_high")]), name
    assert sum(point.key == "cdar" for point in history(client, run)) == 150

    client.delete_run(run.info.run_id)
    project.ledger.move_cursor(MLFLOW, {})
    fresh = {key: value for key, value in newest(*synced_run(project)).items() if not key[0].startswith("sampled_")}
    assert {key: corrected[key] for key in fresh} == pytest.approx(fresh)
    for (name, step), value in corrected.items():
        if name.endswith(("_low", "_high")):
            assert value == pytest.approx(corrected[name.rpartition("_")[0], step], abs=1e-6)
    alarms = project.decisions()[:60].query("alarm == 1")
    assert corrected["false_share", 60] == pytest.approx(1 - alarms.label.mean())


def test_a_late_label_in_a_long_stream_corrects_only_the_points_that_it_reaches(project):
    rows = sample_rows(4000, seed=1)
    project.decide(rows)
    before = history(*synced_run(project))
    label(project, rows[3499:3500].assign(attack=1 - rows.attack))
    client, run = synced_run(project)
    added = history(client, run)[len(before) :]
    assert min(point.step for point in added) == 3500 and len(added) < 20
    assert math.isclose(run.data.metrics["power"], current_metrics(project.ledger.state())["power"])


def test_spooled_validations_outlast_an_outage_and_need_no_decision(project, tmp_path):
    (outcome,) = project.decide(sample_rows(5, seed=1).drop(columns="load"))
    assert outcome["outcome"] == "quarantined"
    spool_validations(project.settings, "bad.csv", {1: CheckReport((Check("columns", False, (), ""),))})
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        down = project.with_settings(f"stores.mlflow=http://127.0.0.1:{closed.getsockname()[1]}")
        publish(down.settings, down.ledger)
    assert spooled_batches(project.settings)

    client, run = synced_run(project)
    files = Path(client.download_artifacts(run.info.run_id, "validations", str(tmp_path))).rglob("batch.json")
    assert "bad.csv" in [json.loads(file.read_text())["batch"] for file in files]
    assert not spooled_batches(project.settings) and run.info.status == "FINISHED"
    (source,) = run.inputs.dataset_inputs
    assert json.loads(source.dataset.source) == {"uri": str(project.folder / "inbox")}
