"""Which experiment is a stream's. Its registered model has the same name, so the experiment's tag claims both."""

import logging

from mlflow import MlflowClient
from mlflow.entities import Experiment
from mlflow.exceptions import MlflowException

from tasks.ledger.ledger import View
from tasks.models.mlflow.connection.errors import unless_deleted
from tasks.models.mlflow.connection.evidence import detection_heads, is_recorded, seq_on_chain
from tasks.models.mlflow.connection.project import project_id
from tasks.models.mlflow.connection.store import Store

log = logging.getLogger("cppcoad")
_PROJECT_TAG = "cppcoad.project"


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
