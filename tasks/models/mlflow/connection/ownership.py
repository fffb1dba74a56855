"""Which experiment, versions and runs in MLflow are this stream's. Names cannot tell: others use the same ones."""

import tempfile
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from cppcoad.log import log
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.chain import MODEL
from tasks.ledger.records.state import MLFLOW
from tasks.models.mlflow.connection.errors import unless_deleted
from tasks.models.mlflow.connection.store import Store

_PROJECT_TAG = "cppcoad.project"
BUNDLE = "model.cppcoad"
DIGEST_TAG = "cppcoad.digest"
HEAD_TAG = "cppcoad.ledger_head"
KIND_TAG = "cppcoad.kind"


def open_experiment(store: Store, view: View, name: str) -> Experiment:
    """The first project to train has the name, and any other adds its id to it. One that has not trained is a guest."""
    client, project = store.client, project_id(view)
    found = client.get_experiment_by_name(name)
    if project is None or _owner(found) == project:
        return _active(client, found or _create(store, name, project), project)
    own_name = f"{name}-{project[:8]}"
    if own := client.get_experiment_by_name(own_name):
        return _active(client, own, project)
    if _owner(found) is None and _may_claim(client, view, name, found):
        found = found or _create(store, name, project)
        if _owner(found) in (None, project):
            return _active(client, found, project)
    log.warning(
        f"In MLflow, {name} belongs to another project, so this one's experiment and model are called {own_name}. "
        f"Load its champion as models:/{own_name}@champion. To choose the name, give each new project its own `stream`."
    )
    return _create(store, own_name, project)


def _owner(experiment: Experiment | None) -> str | None:
    return experiment.tags.get(_PROJECT_TAG) if experiment else None


def _create(store: Store, name: str, project: str | None) -> Experiment:
    """Or the one that another process was quicker to create."""
    try:
        store.client.create_experiment(name, store.artifact_location, {_PROJECT_TAG: project} if project else None)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    created = store.client.get_experiment_by_name(name)
    assert created
    return created


def _active(client: MlflowClient, experiment: Experiment, project: str | None) -> Experiment:
    """A deleted experiment keeps its name, and its runs hold the registered models' files. So it is restored."""
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
        log.warning(f"The experiment {experiment.name} was deleted in MLflow. The stream needs it, so it is restored.")
    if project and _owner(experiment) is None:
        client.set_experiment_tag(experiment.experiment_id, _PROJECT_TAG, project)
    return experiment


def _may_claim(client: MlflowClient, view: View, name: str, experiment: Experiment | None) -> bool:
    """Earlier releases left no tag. The name is for the project whose champion it serves, or that came first."""
    versions = client.search_model_versions(f"name = '{name}'", order_by=["version_number ASC"])
    champion = client.get_registered_model(name).aliases.get("champion") if versions else None
    if champion and is_recorded(client, view, client.get_model_version(name, str(champion))):
        return True
    for version in versions:
        if is_recorded(client, view, version):
            return True
        if not _was_cut_off(client, version.run_id):
            return False
    heads = detection_heads(client, experiment.experiment_id) if experiment else []
    return not heads or any(seq_on_chain(view, head) for head in heads)


def _was_cut_off(client: MlflowClient, run_id: str | None) -> bool:
    """A training that died may have left a version that no ledger names."""
    with unless_deleted():
        return bool(run_id and client.get_run(run_id).info.status != "FINISHED")
    return False


def project_id(view: View) -> str | None:
    """What tells a stream from its namesakes; None until it trains. It is in the ledger, so backups keep it."""
    if first := next(view.records(MODEL), None):
        return first.body.get("project", first.body["run_id"])
    return view.cursor(MLFLOW).get("project")


def ensure_project_id(ledger: Ledger) -> None:
    """Kept before MLflow hears of it, so that a first training that fails does not cost the stream its name there."""
    with ledger.reading() as view:
        if project_id(view):
            return
    with ledger.locked():
        with ledger.writing() as writer:  # A cursor needs the stream's row, which this makes.
            cursor = writer.cursor(MLFLOW) | {"project": project_id(writer) or uuid4().hex}
        ledger.move_cursor(MLFLOW, cursor)


def seq_on_chain(view: View, head: str | None) -> int:
    """The number of the record that a head names, or 0 if that is no record of this ledger."""
    seq, _, digest = (head or "").partition(":")
    record = view.record(int(seq)) if seq.isdecimal() and len(seq) < 10 else None
    return record.seq if record and record.hash == digest else 0


def detection_heads(client: MlflowClient, experiment_id: str) -> list[str]:
    """The ledger's head as each detection run last saw it, deleted runs too."""
    runs = client.search_runs([experiment_id], f"tags.`{KIND_TAG}` = 'detection'", ViewType.ALL)
    return [run.data.tags[HEAD_TAG] for run in runs if HEAD_TAG in run.data.tags]


def is_recorded(client: MlflowClient, view: View, version: ModelVersion) -> bool:
    """Whether this is the model that the ledger knows by its number."""
    if (record := view.find(MODEL, version.version)) is None:
        return False
    if DIGEST_TAG in version.tags:
        return version.tags[DIGEST_TAG] == record.body["digest"]
    if version.run_id == record.body["run_id"]:
        return True
    with unless_deleted():
        # A copy by an earlier release has only its file to show.
        if version.run_id and client.get_run(version.run_id).data.tags.get(KIND_TAG) == "copy":
            digest = sha256(read_bundle(client, version.run_id)).hexdigest()
            if digest == record.body["digest"]:
                client.set_model_version_tag(version.name, str(version.version), DIGEST_TAG, digest)
                return True
    return False


def read_bundle(client: MlflowClient, run_id: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        return Path(client.download_artifacts(run_id, f"model/artifacts/{BUNDLE}", scratch)).read_bytes()
