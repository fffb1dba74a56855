"""Incidents in the ledger. A batch that opens, extends or closes one adds a row, and the newest row counts."""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, TypedDict

import sqlalchemy as sa

from tasks.ledger.database.tables import incidents
from tasks.ledger.entities.keys import filed_under, newest_by_entity
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import INCIDENTS, digest_of
from tasks.ledger.records.stream import IncidentCounts, StoredIncident


class IncidentChange(TypedDict):
    key: str
    """The entity's."""
    at: str
    """What `--since` compares with: the time of its last alarm, or if that is no date, of the batch."""
    incident: StoredIncident


def is_held(incident: StoredIncident) -> bool:
    """Whether triage has held back all its alarms, so that nobody has been told of it."""
    return incident.get("held", 0) == incident["alarms"]


def newly_told(changed: Sequence[StoredIncident], counts: IncidentCounts) -> list[StoredIncident]:
    """Those of a batch's incidents that people hear of for the first time."""
    late = set(counts.get("told_late", ()))
    return [
        each
        for each in changed
        if each["number"] in late or (each["number"] >= counts["first_new"] and not is_held(each))
    ]


def add_incidents(writer: Writer, changes: Sequence[IncidentChange], batch: int) -> IncidentCounts:
    state, changes = writer.state, sorted(changes, key=lambda change: change["incident"]["number"])
    counts: IncidentCounts = {
        "first_new": state.incidents + 1,
        "opened": sum(change["incident"]["number"] > state.incidents for change in changes),
        "closed": sum(not change["incident"]["is_open"] for change in changes),
    }
    if held := sum(is_held(each["incident"]) for each in changes[len(changes) - counts["opened"] :]):
        counts["held_back"] = held
    if told_late := _told_late(writer, changes):
        counts["told_late"] = told_late
    state.held_incidents += held - len(told_late)
    rows = [
        (each["incident"]["number"], filed_under(each["key"]), each["at"], json.dumps(each["incident"]))
        for each in changes
    ]
    place = {"stream_id": writer.stream_id, "seq": writer.head.seq + 1}
    values = [place | dict(zip(("incident", "entity", "at", "body"), row, strict=True)) for row in rows]
    writer.connection.execute(sa.insert(incidents), values)
    state.incidents += counts["opened"]
    state.open_incidents += counts["opened"] - counts["closed"]
    writer.append(INCIDENTS, {"batch": batch, **counts, "rows": len(rows), "digest": digest_of(rows)})
    return counts


def incident_rows(view: View, seq: int) -> list[tuple[Any, ...]]:
    """The rows that `add_incidents` stored under this record."""
    if seq <= view.archive.last_seq:
        return list(view.archive.incident_rows(range(seq, seq + 1)))
    query = view.rows(incidents, "incident", "entity", "at", "body").where(incidents.c.seq == seq).order_by("incident")
    return [tuple(row) for row in view.connection.execute(query)]


def incidents_of_record(view: View, seq: int) -> list[StoredIncident]:
    """As that record's batch left them."""
    return [json.loads(body) for *_, body in incident_rows(view, seq)]


def open_incidents(view: View, keys: Sequence[str], before: int | None = None) -> Mapping[str, StoredIncident]:
    """By the entity's key: now, or just before a record."""
    if not view.state.incidents:
        return {}
    names = {filed_under(key): key for key in keys}
    if before is not None and before <= view.archive.last_seq:
        bodies = {name: body for _, name, _, body in view.archive.incident_rows(range(before)) if name in names}
    else:
        bodies = dict(newest_by_entity(view, incidents, "body", names, before))
    newest = {names[name]: json.loads(body) for name, body in bodies.items()}
    return {key: incident for key, incident in newest.items() if incident["is_open"]}


def find_incident(view: View, number: int) -> StoredIncident | None:
    if not 0 < number <= view.state.incidents:
        return None
    query = view.rows(incidents, "body").where(incidents.c.incident == number).order_by(incidents.c.seq.desc())
    return json.loads(view.connection.scalar(query.limit(1)) or view.archive.incident(number) or "null")


def newest_incidents(
    view: View, count: int | None, since: datetime | None = None, key: str | None = None
) -> list[StoredIncident]:
    """Of the live ledger. The last to open comes first. `since` is in UTC, without a zone; `key` is an entity's."""
    later = incidents.alias("later")
    same = (later.c[name] == incidents.c[name] for name in ("stream_id", "incident"))
    query = view.rows(incidents, "body").where(~sa.exists().where(*same, later.c.seq > incidents.c.seq))
    if since is not None:
        query = query.where(incidents.c.at >= f"{since.isoformat(timespec='seconds')}Z")
    if key is not None:
        query = query.where(incidents.c.entity == filed_under(key))
    return list(map(json.loads, view.connection.scalars(query.order_by(incidents.c.incident.desc()).limit(count))))


def _told_late(view: View, changes: Sequence[IncidentChange]) -> list[int]:
    """`view` has the incidents as they were before these changes."""
    mixed = {
        each["incident"]["number"]: each
        for each in changes
        if 0 < each["incident"].get("held", 0) < each["incident"]["alarms"]
    }
    before = open_incidents(view, [each["key"] for each in mixed.values()]).values() if mixed else ()
    return sorted(each["number"] for each in before if each["number"] in mixed and is_held(each))
