"""Putting the ledger's model versions into a registry that lacks them: a new server, or one restored."""

from configs.settings import Settings
from tasks.ledger.ledger import View
from tasks.ledger.record_kinds import MODEL
from tasks.registry.descriptions import describe_versions
from tasks.registry.mlflow_registry import highest_version, register_bundle
from tasks.registry.versions import load_version, local_copy
from tasks.tracking.tracker import Tracker

_DELETED_TAG = "cppcoad.deleted_version"


def mirror_versions(settings: Settings, tracker: Tracker, view: View) -> None:
    """Each keeps its number, since decisions name it. The runs that trained them do not come along."""
    newest, highest = view.newest(MODEL), highest_version(tracker)
    if newest is None or newest.body["version"] <= highest:
        return
    for record in view.records(MODEL):
        number = record.body["version"]
        if number > highest and not _was_deleted(tracker, number) and (content := local_copy(settings, record.body)):
            with tracker.run(f"copy of version {number}", "copy") as run:
                model = load_version(settings, view, number).model
                copied = register_bundle(settings, tracker, run, content, model, number)
                if copied != number:  # Someone deleted this version on purpose, and its number is spent.
                    tracker.client.delete_model_version(tracker.name, str(copied))
                    run.tags({_DELETED_TAG: str(number)})
            describe_versions(tracker, view, [number])


def _was_deleted(tracker: Tracker, number: int) -> bool:
    """MLflow tells only by numbering a copy otherwise. Trying at every sync would use up a number each time."""
    return bool(tracker.client.search_runs([tracker.experiment_id], f"tags.`{_DELETED_TAG}` = '{number}'"))
