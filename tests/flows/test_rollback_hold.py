import logging
from contextlib import contextmanager

import pytest
from mlflow import MlflowClient

from tests.samples import sample_rows

pytestmark = pytest.mark.xdist_group("hold")


@pytest.fixture(scope="module")
def three_versions(trained, tmp_path_factory):
    """Version 2 is the champion, and version 3 a challenger that would pass the gate."""
    project = trained.copy(tmp_path_factory.mktemp("hold") / "project")
    for command in (["calibrate"], ["promote", "--force", "--reason", "a test"], ["calibrate"]):
        assert project.run(*command).exit_code == 0
    return project


@pytest.fixture
def project(three_versions, tmp_path):
    copy = three_versions.copy(tmp_path / "project")
    copy.run("detect", copy.write("rows.csv", sample_rows(5, seed=1)))
    return copy


def roll_back(project):
    assert project.run("rollback", "--reason", "too noisy").exit_code == 0


def move_alias_back(project):
    uri = f"sqlite:///{project.settings.home}/mlflow/mlflow.db"
    MlflowClient(uri, uri).set_registered_model_alias("cppcoad-default", "champion", "1")


@contextmanager
def at_the_gate(action):
    def listen(record):
        if record.getMessage().startswith("Replaying version"):
            action()
        return True

    logging.getLogger("cppcoad").addFilter(listen)
    try:
        yield
    finally:
        logging.getLogger("cppcoad").removeFilter(listen)


def test_a_rollback_holds_until_a_person_promotes(project):
    told = project.run("rollback", "--reason", "too noisy").stdout
    project.write("history/second.csv", sample_rows(200, seed=2))
    retrained = project.run("retrain")
    assert (project.ledger.state().champion, project.ledger.state().challenger) == (1, 4)
    for text in told, retrained.stdout:
        assert "holds" in text and "too noisy" in text and "rollback --lift" in text
    assert project.run("promote", 3, "--force", "--reason", "mended").exit_code == 0
    assert project.run("retrain", "--json").json["move"]["to"] == 4


def test_a_hold_can_be_lifted_without_a_promotion(project, monkeypatch):
    monkeypatch.setenv("CPPCOAD_USER", "ana")
    move_alias_back(project)
    held = project.run("retrain", "--json").json
    assert held["move"] is None and (held["hold"]["action"], held["hold"]["to"]) == ("adopt", 1)
    assert "--reason" in project.run("rollback", "--lift").stderr
    lifted = project.run("rollback", "--lift", "--reason", "the sensor is mended", "--json").json
    assert lifted == {"champion": 1, "who": "ana", "why": "the sensor is mended"}
    assert "nothing to lift" in project.run("rollback", "--lift", "--reason", "again").stderr
    assert project.ledger.state().champion == 1 and project.run("audit", "verify").exit_code == 0
    project.run("report")
    assert "no longer holds</b>" in (project.folder / "report.html").read_text()
    assert project.run("retrain", "--json").json["move"]["action"] == "promote"


@pytest.mark.parametrize("go_back", [roll_back, move_alias_back])
def test_a_rollback_that_lands_while_retraining_is_at_the_gate_holds(project, go_back):
    with at_the_gate(lambda: go_back(project)):
        outcome = project.run("retrain")
    assert project.ledger.state().champion == 1
    assert outcome.exit_code == 0 and "holds" in outcome.stdout
