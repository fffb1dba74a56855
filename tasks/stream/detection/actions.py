"""A person's word on an incident or an entity: that it is the new normal, is gone, or has another name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypedDict

from configs.settings import Settings
from cppcoad.errors import InputError, suggest
from cppcoad.names import fold, tidy
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.times import NO_TIME, SECOND
from cppcoad.stream.incidents import Incident
from tasks.ledger.entities.incidents import add_incidents, find_incident
from tasks.ledger.entities.rows import entity_names, first_time, newest_time
from tasks.ledger.ledger import Ledger, Writer, who
from tasks.ledger.records.chain import ACTION
from tasks.ledger.records.incidents import ActionRecord
from tasks.ledger.wording.incidents import IncidentFacts, describe_outcome, incident_facts
from tasks.models.loading import load_version
from tasks.models.protocol import Version
from tasks.stream.detection.grouping import incident_changes, tracker_from

_DAY = 86_400 * SECOND
_STALE = 7 * _DAY
"""A past that is this much older than the new name's own would do harm."""
_LONGEST_REASON = 400


class Acted(TypedDict):
    action: ActionRecord
    incidents: list[IncidentFacts]
    """Those that it changed."""


def accept_incident(
    settings: Settings, ledger: Ledger, number: int, why: str = "", by: str | None = None, patience: float | None = None
) -> Acted:
    with _acting(settings, ledger, patience) as act:
        if (stored := find_incident(act.writer, number)) is None:
            raise InputError(f"There is no incident {number}. `cppcoad alarms` lists them.")
        if not stored["is_open"]:
            raise InputError(f"Incident {number} is closed already. {describe_outcome(incident_facts(stored))}".strip())
        keys = fold(stored["entity"]), POOLED
        key, incident = next((key, each) for key in keys for each in act.open_of(key) if each.number == number)
        record = act.record("accept", key, stored["entity"], why, by)
        away = [each for each in incident.metrics if each["state"] == "away"]
        if past_limit := [each["reason"]["feature"] for each in away if each["reason"].get("sign") == "limit"]:
            raise InputError(
                f"{past_limit[0]} is past a limit that the settings give it, so it would alarm again at once. "
                "Change its min or max under series.metrics."
            )
        record["incident"] = number
        if incident.kind == "anomaly":
            record["series"] = [(each["reason"]["feature"], each["context"]) for each in away]
        for each in away:
            each["state"] = "accepted"
        act.close(key, incident, "accepted", _by(record))
        return act.finish(record)


def retire_entity(
    settings: Settings, ledger: Ledger, name: str, why: str = "", by: str | None = None, patience: float | None = None
) -> Acted:
    with _acting(settings, ledger, patience) as act:
        record = act.record("retire", key := act.require_known(name), tidy(name), why, by)
        for incident in act.open_of(key):
            act.close(key, incident, "retired", _by(record))
        return act.finish(record)


def rename_entity(settings: Settings, ledger: Ledger, old: str, new: str, why: str = "") -> Acted:
    with _acting(settings, ledger, None) as act:
        key, new_key, writer, new = act.require_known(old), fold(new), act.writer, tidy(new)
        if new_key in ("", key):
            raise InputError("The new name must differ from the old by more than its case or spaces.")
        last, new_first, new_last = newest_time(writer, old), first_time(writer, new), newest_time(writer, new)
        if NO_TIME < new_first < last - _DAY:
            raise InputError(
                f"'{new}' was sending long before '{old}' stopped, so they are two entities. If '{old}' is gone, "
                "retire it with `cppcoad entity retire`."
            )
        record = act.record("rename", key, tidy(old), why, None)
        # The past of an entity with an open incident knows what was usual before its fault.
        has_fault = any(each.kind == "anomaly" for each in act.open_of(new_key))
        record["to"], record["moves_past"] = new, not has_fault and (last == NO_TIME or new_last < last + _STALE)
        for incident in act.open_of(key):
            if incident.kind == "silence" or not record["moves_past"]:
                act.close(key, incident, "retired", f"renamed to {new} {_by(record)}")
        act.tracker.rename(key, new_key, new)
        return act.finish(record)


class _Action:
    def __init__(self, settings: Settings, writer: Writer) -> None:
        self.settings, self.writer, self.tracker = settings, writer, tracker_from(writer, writer.state.incidents)
        self.version: Version[Any] = load_version(settings, writer, writer.require_champion())

    def record(
        self, action: Literal["accept", "retire", "rename"], key: str, entity: str, why: str, by: str | None
    ) -> ActionRecord:
        if len(why := " ".join(why.split())) > _LONGEST_REASON:
            raise InputError(f"A reason may have {_LONGEST_REASON} characters. Shorten it.")
        return ActionRecord(
            action=action, entity=entity, key=key, who=by or who(), why=why, model_version=self.version.number
        )

    def open_of(self, key: str) -> list[Incident]:
        self.tracker.fetch_open([key])
        return self.tracker.open.get(key, [])[:]

    def require_known(self, name: str) -> str:
        key = fold(name)
        if not (key and (self.open_of(key) or self.version.kind.known_entities(self.writer, self.version, [key]))):
            others = [known for known in entity_names(self.writer).values() if fold(known) != key]
            raise InputError(f"No entity '{name}' has a past or an open incident.{suggest(name, others)}")
        return key

    def close(self, key: str, incident: Incident, outcome: Literal["accepted", "retired"], note: str) -> None:
        """A fault has gone on until its entity's last row, and a silence until the stream's."""
        is_silence = incident.kind == "silence"
        until = newest_time(self.writer, None if is_silence or key == POOLED else incident.entity)
        self.tracker.close(key, incident, outcome, note, until if is_silence or incident.metrics else NO_TIME)

    def finish(self, record: ActionRecord) -> Acted:
        self.version.kind.take_action(self.settings, self.writer, self.version, record)
        self.writer.append(ACTION, record)
        if changes := incident_changes(self.tracker):
            add_incidents(self.writer, changes, self.writer.state.batches)
        return {"action": record, "incidents": [incident_facts(each["incident"]) for each in changes]}


@contextmanager
def _acting(settings: Settings, ledger: Ledger, patience: float | None) -> Iterator[_Action]:
    with ledger.writing(patience=patience) as writer:
        yield _Action(settings, writer)


def _by(record: ActionRecord) -> str:
    return f"by {record['who']}" + (f": {record['why']}" if record["why"] else "")
