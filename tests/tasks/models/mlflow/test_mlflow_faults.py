"""What people and machines do to MLflow, seen only through the commands and MLflow's own client."""

import shutil
import socket
import sqlite3
import tarfile
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest
from alembic import command
from mlflow import MlflowClient
from mlflow.entities import ViewType
from mlflow.store.db.utils import _get_alembic_config

from tests.samples import SETTINGS, Project, sample_rows

NAME = "cppcoad-default"
SEEDS = count(100)


def database(project):
    return project.settings.home / "mlflow" / "mlflow.db"


def client_of(project):
    uri = f"sqlite:///{database(project)}"
    return MlflowClient(uri, uri)


def publish(project):
    """`label` publishes without a flow, and a verdict that is known adds no record. Returns the warnings."""
    known = project.decisions()[["id", "label"]].tail(1).astype({"label": int})
    outcome = project.run("label", project.write("labels.csv", known))
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stderr


def decide(project):
    project.decide(sample_rows(10, seed=next(SEEDS)))
    return publish(project)


def aliases(client, name=NAME):
    return {alias: int(number) for alias, number in client.get_registered_model(name).aliases.items()}


def runs(client, kind, name=NAME, view=ViewType.ACTIVE_ONLY):
    experiment = client.get_experiment_by_name(name).experiment_id
    return client.search_runs([experiment], f"tags.`cppcoad.kind` = '{kind}'", view)


def curve(client, name=NAME):
    (run,) = runs(client, "detection", name)
    return sorted({point.step for point in client.get_metric_history(run.info.run_id, "cdar")})


def moves(project):
    return [move["action"] for move in project.run("status", "--json").json["moves"]]


def copy_database(source, target):
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def revision(file):
    with closing(sqlite3.connect(file)) as connection:
        return connection.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def downgrade(file, to):
    command.downgrade(_get_alembic_config(f"sqlite:///{file}"), to)
    return revision(file)


@pytest.fixture(scope="module")
def with_challenger(trained, tmp_path_factory):
    project = trained.copy(tmp_path_factory.mktemp("faults") / "project")
    assert project.run("calibrate").exit_code == 0
    return project


@pytest.fixture
def project(with_challenger, tmp_path):
    """Champion 1 and challenger 2, with ten decisions that MLflow has heard of."""
    copy = with_challenger.copy(tmp_path / "project")
    decide(copy)
    return copy


@pytest.fixture
def released(cppcoad, tmp_path):
    """Champion 2, which followed version 1."""
    with tarfile.open(Path(__file__).parents[3] / "released" / "format-1.tar.gz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return Project(tmp_path / "released", cppcoad)


def detect_next(released):
    assert released.run("detect", "next.csv").exit_code == 0


@pytest.mark.parametrize(("number", "left"), [(2, {"champion": 1}), (1, {"challenger": 2})])
def test_a_deleted_version_is_not_uploaded_again_and_the_curves_go_on(project, number, left):
    client = client_of(project)
    client.delete_model_version(NAME, str(number))
    warnings = decide(project)
    assert curve(client) == list(range(1, 21)) and not runs(client, "copy")
    assert aliases(client) == left and project.ledger.state().champion == 1
    assert ("has no alias `champion`" in warnings) == (number == 1)


def test_a_deleted_model_run_and_experiment_come_back(project):
    client = client_of(project)
    client.delete_registered_model(NAME)
    client.delete_run(runs(client, "detection")[0].info.run_id)
    decide(project)
    assert aliases(client) == {"champion": 1, "challenger": 2} and curve(client) == list(range(1, 21))
    client.delete_experiment(client.get_experiment_by_name(NAME).experiment_id)
    outcome = project.run("calibrate", "--json")
    assert outcome.exit_code == 0, outcome.stderr
    assert outcome.json["version"] == 3 and "restored" in outcome.stderr


def test_the_workspaces_store_is_backed_up_and_migrated(new_project):
    project = new_project("upgraded")
    newest, old = revision(database(project)), downgrade(database(project), "-1")
    assert "nothing is lost" not in decide(project)
    (backup,) = database(project).parent.glob("mlflow.db.*")
    assert (revision(backup), revision(database(project))) == (old, newest)
    assert curve(client_of(project)) == list(range(1, 11)) and len(runs(client_of(project), "training")) == 1


def test_a_users_store_is_never_migrated(project, tmp_path):
    """This schema lacks a table, and MLflow's client migrates such a database unasked."""
    team = tmp_path / "team.db"
    copy_database(database(project), team)
    old = downgrade(team, "e7d1f4b2a9c6")
    warnings = decide(project.with_settings(f"stores.mlflow=sqlite:///{team}"))
    assert revision(team) == old and f'mlflow db upgrade "sqlite:///{team}"' in warnings


def overwrite(file):
    file.write_bytes(b"no database" * 1000)


def make_folder(file):
    file.unlink()
    file.mkdir()


def write_newer_schema(file):
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'tomorrow'")


@pytest.mark.parametrize(
    ("damage", "cure"),
    [(overwrite, "from a backup"), (make_folder, "Check the path"), (write_newer_schema, "Upgrade MLflow")],
)
def test_a_store_that_does_not_open_names_its_cure(new_project, damage, cure):
    from tasks.models.mlflow.connection.errors import TrackingError
    from tasks.models.mlflow.runs.tracker import Tracker

    project = new_project("damaged")
    damage(database(project))
    with pytest.raises(TrackingError, match=cure):
        Tracker(project.settings)


@pytest.mark.parametrize("address", ["http://127.0.0.1:{}", "postgresql://127.0.0.1:{}/mlflow"])
def test_a_store_that_hangs_costs_seconds_and_changes_no_record(project, address, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "2")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hanging = project.with_settings(f"stores.mlflow={address.format(silent.getsockname()[1])}")
        project.decide(sample_rows(10, seed=1))
        head = project.run("status", "--json").json["ledger_head"]
        # A command that had waited for the driver to give up would report the driver's error instead.
        for _ in range(3):
            assert "did not answer within 1 s" in publish(hanging)
    publish(project)
    assert project.run("status", "--json").json["ledger_head"] == head
    assert curve(client_of(project)) == list(range(1, 21))


def test_an_older_store_catches_up_and_a_later_move_of_its_alias_is_adopted(project, tmp_path):
    client = client_of(project)
    copy_database(database(project), tmp_path / "backup.db")
    project.run("promote", "--force", "--reason", "a test")
    decide(project)
    copy_database(tmp_path / "backup.db", database(project))
    decide(project)
    assert moves(project) == ["force", "first"] and aliases(client) == {"champion": 2}
    assert curve(client) == list(range(1, 31))
    assert client.get_model_version(NAME, "2").tags["promotion.action"] == "force"
    client.set_registered_model_alias(NAME, "champion", "1")
    decide(project)
    assert moves(project)[0] == "adopt" and project.ledger.state().champion == 1


def test_a_number_that_a_restored_store_gives_to_another_model_is_not_the_ledgers(project, trained):
    client = client_of(project)
    copy_database(database(trained), database(project))
    assert int(client.create_model_version(NAME, "s3://elsewhere/model").version) == 2
    decide(project)
    assert aliases(client) == {"champion": 1} and not client.get_model_version(NAME, "2").description
    client.set_registered_model_alias(NAME, "champion", "2")
    decide(project)
    assert moves(project) == ["first"] and aliases(client) == {"champion": 1}
    (run,) = runs(client, "training")
    assert run.info.artifact_uri.startswith(project.folder.as_uri())


def test_a_move_in_a_store_that_the_release_wrote_is_adopted(released):
    client_of(released).set_registered_model_alias(NAME, "champion", "1")
    detect_next(released)
    assert moves(released)[0] == "adopt" and aliases(client_of(released)) == {"champion": 1}


def test_restoring_a_store_that_the_release_wrote_undoes_no_rollback(released, tmp_path):
    copy_database(database(released), tmp_path / "backup.db")
    released.run("rollback")
    copy_database(tmp_path / "backup.db", database(released))
    detect_next(released)
    assert moves(released)[0] == "rollback" and aliases(client_of(released)) == {"champion": 1}


@pytest.mark.parametrize("owner", ["project", "released"])
def test_a_second_project_gets_a_name_of_its_own_and_keeps_it_when_moved(owner, request, tmp_path):
    first = request.getfixturevalue(owner)
    client = client_of(first)
    before = aliases(client), curve(client)
    second = Project(tmp_path / "second", first.command, (f"stores.mlflow=sqlite:///{database(first)}",))
    second.write("history/first.csv", sample_rows(2000, seed=7))
    (second.folder / "cppcoad.yaml").write_text(SETTINGS)
    trained = second.run("train", "--json")
    second = Project(shutil.move(second.folder, tmp_path / "moved"), second.command, second.overrides)
    decide(second)
    assert (aliases(client), curve(client)) == before
    name = trained.json["model_uri"].removeprefix("models:/").removesuffix("@champion")
    assert f"models:/{name}@champion" in trained.stderr
    assert aliases(client, name) == {"champion": 1} and curve(client, name) == list(range(1, 11))
    first.decide(sample_rows(5, seed=8))
    publish(first)
    assert aliases(client) == before[0] and len(curve(client)) == len(before[1]) + 5


def test_a_first_training_that_fails_does_not_cost_a_project_its_name(new_project):
    project = new_project("failing").with_settings("stream=new")
    rows = sample_rows(2000, seed=7)
    project.write("history/first.csv", rows.assign(errors=rows.errors.mask(rows.load > 0.5)))
    assert project.run("train").exit_code == 2
    assert client_of(project).get_experiment_by_name("cppcoad-new")
    project.write("history/first.csv", rows)
    assert project.run("train", "--json").json["model_uri"] == "models:/cppcoad-new@champion"
