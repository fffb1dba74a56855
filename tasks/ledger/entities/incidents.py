"""Incidents in the ledger. A batch that opens, extends or closes one adds a row, and the newest row counts.

An entity may have several open. Each row lists the others, so that the entity's newest row leads to all.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, TypedDict

import sqlalchemy as sa

from tasks.ledger.database.tables import incidents
from tasks.ledger.entities.keys import execute, filed_under, newest_by_entity, using
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import INCIDENTS, digest_of
from tasks.ledger.records.incidents import IncidentCounts, StoredIncident


class IncidentChange(TypedDict):
    key: str
    """The entity's."""
    at: str
    """What `--since` compares with: its end, or if that is no date, the time of the batch."""
    incident: StoredIncident
    others_open: list[int]
    """Of its entity."""


def is_silence(incident: StoredIncident) -> bool:
    return incident.get("kind") == "silence"


def is_held(incident: StoredIncident) -> bool:
    """Whether triage has held back all its alarms, so that nobody has been told of it."""
    return 0 < incident.get("held", 0) == incident["alarms"]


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
    told_late, told_again = _told_anew(writer, changes)
    if told_late:
        counts["told_late"] = told_late
    if told_again:
        counts["told_again"] = told_again
    state.held_incidents += held - len(told_late)
    rows = [(each["incident"]["number"], filed_under(each["key"]), each["at"], _as_body(each)) for each in changes]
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
    return [read_body(body) for *_, body in incident_rows(view, seq)]


def open_incidents(view: View, keys: Sequence[str], before: int | None = None) -> Mapping[str, list[StoredIncident]]:
    """By the entity's key, oldest first: now, or just before a record."""
    if not view.state.incidents:
        return {}
    names, found = {filed_under(key): key for key in keys}, dict[str, list[StoredIncident]]()
    if before is not None and before <= view.archive.last_seq:
        rows = {number: (at, name, body) for number, name, at, body in view.archive.incident_rows(range(before))}
        current = [(at, name, read_body(body)) for _, (at, name, body) in sorted(rows.items()) if name in names]
    else:
        bodies = (body for _, body in newest_by_entity(view, incidents, "body", names, before))
        current = current_rows(view, _maybe_open(bodies), before)[::-1]
    for _, name, incident in current:
        if incident["is_open"] and name in names:
            found.setdefault(names[name], []).append(incident)
    return found


def all_open(view: View) -> list[StoredIncident]:
    """The last to open comes first."""
    numbers = _maybe_open(newest_of_each_entity(view) if view.state.open_incidents else ())
    return [incident for *_, incident in current_rows(view, numbers) if incident["is_open"]]


def newest_of_each_entity(view: View) -> Iterator[str]:
    """The body of a row of each entity that has had an incident, at one look into an index for each."""
    rows = f"{using(view, 'incidents', 'incidents_by_entity')} WHERE stream_id = :stream"
    query = (
        f"WITH RECURSIVE walk(name) AS (SELECT (SELECT entity FROM {rows} ORDER BY entity DESC LIMIT 1) UNION ALL "
        f"SELECT (SELECT entity FROM {rows} AND entity < name ORDER BY entity DESC LIMIT 1) "
        "FROM walk WHERE name IS NOT NULL) "
        f"SELECT (SELECT body FROM {rows} AND entity <= name ORDER BY entity DESC, seq DESC, incident DESC LIMIT 1) "
        "FROM walk WHERE name IS NOT NULL"
    )
    return iter(execute(view, query).scalars())


def current_rows(
    view: View, numbers: Collection[int], before: int | None = None
) -> list[tuple[str, str, StoredIncident]]:
    """The `at`, `entity` and body of each incident's newest row, however many it has. The highest comes first."""
    earlier = "" if before is None else f" AND seq < {before:d}"
    newest = f"FROM incidents WHERE stream_id = :stream AND incident = column1{earlier} ORDER BY seq DESC LIMIT 1"
    cells = ", ".join(f"(SELECT {name} {newest})" for name in ("at", "entity", "body"))
    wanted = ", ".join(f"({number:d})" for number in numbers)
    found = execute(view, f"SELECT {cells} FROM (VALUES {wanted}) AS wanted ORDER BY column1 DESC") if wanted else ()
    return [(at, entity, read_body(body)) for at, entity, body in found if body]


def find_incident(view: View, number: int) -> StoredIncident | None:
    if not 0 < number <= view.state.incidents:
        return None
    query = view.rows(incidents, "body").where(incidents.c.incident == number).order_by(incidents.c.seq.desc())
    body = view.connection.scalar(query.limit(1)) or view.archive.incident(number)
    return read_body(body) if body else None


def newest_incidents(
    view: View, count: int | None, since: datetime | None = None, key: str | None = None
) -> list[StoredIncident]:
    """Of the live ledger. The last to open comes first. `since` is in UTC, and hides none that is still open."""
    later = incidents.alias("later")
    same = (later.c[name] == incidents.c[name] for name in ("stream_id", "incident"))
    query = view.rows(incidents, "body").where(~sa.exists().where(*same, later.c.seq > incidents.c.seq))
    if since is not None:
        still_open = [sa.literal_column(f"{each['number']:d}", sa.BigInteger) for each in all_open(view)]
        is_recent = incidents.c.at >= f"{since.isoformat(timespec='seconds')}Z"
        query = query.where(is_recent | incidents.c.incident.in_(still_open))
    if key is not None:
        query = query.where(incidents.c.entity == filed_under(key))
    return list(map(read_body, view.connection.scalars(query.order_by(incidents.c.incident.desc()).limit(count))))


def read_body(text: str) -> StoredIncident:
    incident = json.loads(text)
    incident.pop("others_open", None)
    return incident


def _as_body(change: IncidentChange) -> str:
    return json.dumps(
        {**change["incident"], **({"others_open": change["others_open"]} if change["others_open"] else {})}
    )


def _maybe_open(bodies: Iterable[str]) -> set[int]:
    rows = map(json.loads, bodies)
    return {number for row in rows for number in [row["number"]] * row["is_open"] + row.get("others_open", [])}


def _told_anew(view: View, changes: Sequence[IncidentChange]) -> tuple[list[int], list[int]]:
    """Those that are no longer held back, and those that are told again. `view` is from before these changes."""
    told = [each["incident"] for each in changes if not is_held(each["incident"])]
    numbers = [each["number"] for each in told if each.get("held") or each.get("told_again")]
    before = {each["number"]: each for *_, each in current_rows(view, numbers)}
    times = {number: each.get("told_again", 0) for number, each in before.items()}
    again = [
        each["number"] for each in told if each["is_open"] and each.get("told_again", 0) > times.get(each["number"], 0)
    ]
    return sorted(number for number, each in before.items() if is_held(each)), again
