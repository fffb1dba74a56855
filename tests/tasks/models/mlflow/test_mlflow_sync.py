import shutil
import socket

import mlflow
import pandas as pd
import pytest

from tasks.base.links import slug
from tasks.ledger.records.state import MLFLOW
from tasks.models.mlflow.registry.entries import read_aliases
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.promotion import roll_back, set_champion
from tasks.operations.health.status import current_metrics
from tasks.operations.publishing import publish
from tests.samples import Project, sample_rows


def curves(project):
    tracker = Tracker(project.settings)
    (run,) = tracker.client.search_runs([tracker.experiment_id], "tags.`cppcoad.kind` = 'detection'")
    history = tracker.client.get_metric_history
    return {name: sorted((p.step, p.value) for p in history(run.info.run_id, name)) for name in run.data.metrics}


def test_curves_follow_the_commands(project):
    rows = sample_rows(120, seed=1)
    project.run("detect", project.write("rows.csv", rows.drop(columns="attack")))
    assert set(curves(project)) == {"alarms", "cdar", "rows_used"}
    project.run("label", project.write("all.csv", rows))
    project.run("detect", project.write("more.csv", sample_rows(30, seed=2)))
    found, now = curves(project), current_metrics(project.ledger.state())
    for name in ("alarms", "false_share"):
        assert found.pop(name)[-1] == (150, pytest.approx(now[name]))
    assert now["false_share"] == pytest.approx(1 - now["precision"])
    # Every alarm of the first batch has a verdict, so those count as a sample.
    low, share, high = (found.pop(f"sampled_false_share{bound}")[-1] for bound in ("_low", "", "_high"))
    assert share == (120, pytest.approx(1 - project.decisions()[:120].query("alarm == 1")["label"].mean()))
    assert low <= share < high and found.pop("target") == [(120, 0.1)]
    assert set(found) == {"sfdr", "power", "cdar", "rows_used"}
    for name, points in found.items():
        assert [step for step, _ in points] == list(range(1, 151))
        assert points[-1][1] == pytest.approx(now[name])


def test_a_catch_up_that_is_repeated_doubles_no_point(project):
    project.decide(sample_rows(50, seed=1))
    publish(project.settings, project.ledger)
    before = curves(project)
    project.ledger.move_cursor(MLFLOW, {})
    publish(project.settings, project.ledger)
    assert curves(project) == before


def test_detection_goes_on_while_mlflow_is_down_and_mlflow_catches_up(project):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        down = project.with_settings(f"stores.mlflow=http://127.0.0.1:{closed.getsockname()[1]}")
        outcome = down.run("detect", project.write("rows.csv", sample_rows(50, seed=1)))
        assert outcome.exit_code == 0 and "nothing is lost" in outcome.stderr
        assert "MLflow failed" in down.run("status").stdout
    project.run("detect")
    assert len(curves(project)["sfdr"]) == 50


def test_the_registered_model_scores_rows_as_detection_does_even_after_a_move(project):
    rows = sample_rows(50, seed=1)
    project.decide(rows)
    moved = Project(shutil.move(project.folder, project.folder.with_name("moved here")), project.command)
    shutil.rmtree(moved.settings.home / "models")
    assert moved.run("audit", "replay").exit_code == 0
    assert not project.folder.exists()

    mlflow.set_tracking_uri(Tracker(moved.settings).uri)
    try:
        model = mlflow.pyfunc.load_model("models:/cppcoad-default@champion")
    finally:
        mlflow.set_tracking_uri(None)
    assert set(model.metadata.signature.inputs.input_names()) == set(rows) - {"id", "attack"}
    pd.testing.assert_frame_equal(model.predict(rows), moved.decisions()[["context", "score"]], check_dtype=False)


def test_an_alias_moved_in_mlflow_is_recorded_and_takes_effect(project):
    project.run("calibrate")
    tracker = Tracker(project.settings)
    assert read_aliases(tracker) == {"champion": 1, "challenger": 2}
    tracker.client.set_registered_model_alias(tracker.name, "champion", "2")
    project.run("detect", project.write("rows.csv", sample_rows(5, seed=1)))
    assert set(project.decisions().model_version) == {2} and read_aliases(tracker) == {"champion": 2}
    assert project.run("status", "--json").json["moves"][0]["action"] == "adopt"


def test_an_alias_that_is_only_behind_is_not_adopted(project):
    project.run("calibrate")
    with project.ledger.writing() as writer:
        set_champion(writer, 2, "force", "a test", None)
    roll_back(project.ledger, "a test")
    tracker = Tracker(project.settings)
    tracker.client.set_registered_model_alias(tracker.name, "champion", "2")  # As a crash in mid-catch-up leaves it.
    publish(project.settings, project.ledger)
    assert project.ledger.state().champion == read_aliases(tracker)["champion"] == 1


def test_different_names_get_different_legal_slugs():
    names = ["<script>", "=1+1", "a/b", "a//b", "../a", ".", "東京", "A", "a", "a_", "", "x" * 500]
    slugs = list(map(slug, names))
    assert len(set(slugs)) == len(names)
    assert all(len(name) < 50 and name.replace("_", "").replace("-", "").isalnum() for name in slugs)


def test_a_new_registry_gets_the_ledgers_versions_under_their_own_numbers(project):
    project.decide(sample_rows(20, seed=1))
    moved = project.with_settings(f"stores.mlflow=sqlite:///{project.folder}/team.db")
    assert moved.run("calibrate", "--json").json["version"] == 2
    assert read_aliases(Tracker(moved.settings)) == {"champion": 1, "challenger": 2}
    shutil.rmtree(moved.settings.home / "models")
    assert moved.run("audit", "replay").exit_code == 0
