"""Bringing the registry's versions, descriptions and tags up to the ledger's records, also in a new or restored one."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from configs.loading import without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.log import log
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import MODEL, PROMOTION, REFUSAL, Record
from tasks.ledger.records.models import ModelRecord, PromotionOutcome
from tasks.models.mlflow.connection.errors import unless_deleted
from tasks.models.mlflow.registry import model_card
from tasks.models.mlflow.registry.entries import find_version, highest_version, model_tags, register_bundle
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.versions import local_copy, open_version

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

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


def versions_named_after(view: View, seq: int) -> set[int]:
    """The versions of which a later record says something new."""
    registered = {record.body["version"] for record in view.records(MODEL, after=seq)}
    return registered | {number for number, _ in _outcomes(view, seq)}


def describe_versions(tracker: Tracker, view: View, numbers: Collection[int]) -> None:
    """Safe to repeat. A description is written only where there is none, so a user's own stays."""
    if not numbers:
        return
    outcomes = defaultdict(list)
    for number, outcome in _outcomes(view, 0):
        outcomes[number].append(outcome)
    for number in sorted(numbers):
        if (record := view.find(MODEL, number)) and (version := find_version(tracker, view, number)):
            _describe(tracker, version, record, outcomes[number])
    with unless_deleted():
        if not tracker.client.get_registered_model(tracker.name).description:
            tracker.client.update_registered_model(tracker.name, model_card.model_description(view.name))


def _outcomes(view: View, after: int) -> Iterator[tuple[int, Record[PromotionOutcome]]]:
    """Each promotion or refusal, with a version that it is about. A rollback is about two."""
    for record in view.records(PROMOTION, REFUSAL, after=after):
        if PROMOTION.matches(record) or REFUSAL.matches(record):
            yield record.body["to"], record
            if record.body["action"] == "rollback" and record.body["from"] is not None:
                yield record.body["from"], record


def _describe(
    tracker: Tracker, version: "ModelVersion", record: Record[ModelRecord], outcomes: list[Record[PromotionOutcome]]
) -> None:
    client, number = tracker.client, str(version.version)
    if not version.description:
        client.update_model_version(tracker.name, number, model_card.version_description(record))
    tags = model_card.version_tags(record.body, outcomes)
    for name, value in tags.items():
        if version.tags.get(name) != value:
            client.set_model_version_tag(tracker.name, number, name, value)
    for name in version.tags.keys() - tags.keys():
        if name.startswith(model_card.CRITERION_TAG):
            client.delete_model_version_tag(tracker.name, number, name)
    if outcomes and version.run_id:
        with unless_deleted():
            history = [
                {"record": each.seq, "at": each.at, **each.body, "why": without_secrets(each.body["why"])}
                for each in outcomes
            ]
            tracker.open(version.run_id).json("gate.json", {"version": int(number), "history": history})
