"""Putting the ledger's model versions into a registry that lacks them: a new server, or one restored."""

import logging

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import MODEL
from tasks.ledger.records.models import ModelRecord
from tasks.models.kinds import open_version
from tasks.models.mlflow.registry.descriptions import describe_versions
from tasks.models.mlflow.registry.entries import highest_version, model_tags, register_bundle
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.versions import local_copy

log = logging.getLogger("cppcoad")
_HIGHEST_TAG = "cppcoad.highest_version"
"""MLflow hides deleted versions, yet never gives their numbers out again. This tag tells deleted from never had."""


def mirror_versions(settings: Settings, tracker: Tracker, view: View) -> None:
    """Each keeps its number, since decisions name it. The runs that trained them do not come along."""
    if (newest := view.newest(MODEL)) is None:
        return
    tag = model_tags(tracker).get(_HIGHEST_TAG, "")
    noted = int(tag) if tag.isdecimal() else 0
    if newest.body["version"] <= noted:
        return
    highest = max(noted, highest_version(tracker))
    for record in view.records(MODEL):
        if record.body["version"] > highest:
            highest = _copy_version(settings, tracker, view, record.body) or highest
    if highest > noted:
        tracker.client.set_registered_model_tag(tracker.name, _HIGHEST_TAG, str(highest))


def _copy_version(settings: Settings, tracker: Tracker, view: View, record: ModelRecord) -> int | None:
    """Returns the number that MLflow gave out, or None if there is no model to copy."""
    number = record["version"]
    if (content := local_copy(settings, record)) is None:
        return None
    try:
        version = open_version(settings, record)
    except CppcoadError as error:  # One old model must not hold up all that follows it.
        log.warning(f"Model version {number} is not copied to MLflow. {error}")
        return None
    with tracker.run(f"copy of version {number}", "copy") as run:
        given = register_bundle(settings, tracker, run, content, version, number)
        if given != number:  # It was deleted before the tag could note it.
            tracker.client.delete_model_version(tracker.name, str(given))
    describe_versions(tracker, view, [number])
    return given
