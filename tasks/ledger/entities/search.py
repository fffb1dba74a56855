"""Finding a page of incidents or alarms by indexes, so that a filter that matches little does not read the stream.

Only the live ledger is searched. The statements are text, because SQLite must be told which index to use, and
SQLAlchemy cannot tell it.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice, takewhile
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from tasks.ledger.decisions.lookups import archived_alarms_of
from tasks.ledger.decisions.reading import Decision, decisions_at
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import is_held
from tasks.ledger.entities.keys import filed_under
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import LABELS, Record, RecordKind
from tasks.ledger.records.stream import StoredIncident

VerdictName = Literal["anomaly", "nominal", "none"]
_LABELS: dict[VerdictName, int | None] = {"anomaly": 1, "nominal": 0, "none": None}
_BY_LABEL = "decisions_alarms_by_label"
_Source = Callable[[int, int], Sequence[int]]
"""Given a number and a count: that many of the highest numbers below it that may match, falling."""


@dataclass(frozen=True)
class IncidentFilter:
    key: str | None = None
    """An entity's."""
    since: datetime | None = None
    """In UTC, without a zone."""
    is_open: bool | None = None
    verdict: VerdictName | None = None
    is_held: bool = False
    """Only those that triage has held back."""


class FoundIncident(NamedTuple):
    incident: StoredIncident
    peak: Decision


def search_incidents(view: View, only: IncidentFilter, before: int | None, count: int) -> list[FoundIncident]:
    """The last to open first, from below the number `before`."""
    sources: list[_Source] = [partial(_all_numbers, view)]
    if only.key is not None:
        sources.append(partial(_of_entity, view, only.key))
    if only.since is not None:
        sources.append(partial(_since, view, only.since))
    if only.is_open:
        sources.append(partial(_below, _open_numbers(view)))
    if only.verdict:
        sources.append(partial(_incidents_labelled, view, only.verdict))
    if only.is_held:
        sources.append(partial(_held, view, "incident"))
    start = min(before or view.state.incidents + 1, view.state.incidents + 1)
    found = (each for numbers in _candidates(sources, start, count) for each in _matching(view, only, numbers))
    return list(islice(found, count))


def search_alarms(view: View, only: IncidentFilter, before: int | None, count: int) -> list[Decision]:
    """Of a stream without incidents, newest first, from below the step `before`. None is open, or of an entity."""
    if only.key is not None or only.is_open:
        return []
    sources: list[_Source] = [
        partial(_alarms_labelled, view, only.verdict) if only.verdict else partial(_alarm_steps, view)
    ]
    sources += [partial(_held, view, "step")] * only.is_held
    start, since = min(before or view.state.step + 1, view.state.step + 1), _as_stored(only.since)
    alarms = (alarm for steps in _candidates(sources, start, count) for alarm in decisions_at(view, steps))
    # Decisions are made in the order of their steps, so the first that is too old ends the search.
    recent = takewhile(lambda alarm: alarm["decided_at"] >= since, alarms)
    return list(
        islice(
            (alarm for alarm in recent if _has(alarm, only.verdict) and not (only.is_held and alarm["notify"])), count
        )
    )


def alarms_of_incident(view: View, incident: StoredIncident, before: int | None, count: int) -> list[Decision]:
    """Newest first, from below the step `before`."""
    start = before or view.state.step + 1
    steps = [step for verdict in _LABELS for step in _came_labelled(view, verdict, incident["number"], start, count)]
    steps += archived_alarms_of(view, incident) if len(steps) < count else []
    return decisions_at(view, _below(steps, start, count))


def records_with_key(view: View, key: int, *kinds: RecordKind[Any]) -> list[Record[Any]]:
    """Newest first."""
    rows = f"{_using(view, 'records', 'records_by_key')} WHERE stream_id = :stream AND kind = :kind AND key = :key"
    query = f"SELECT seq, kind, key, at, state_digest, hash, body FROM {rows}"
    found: list[Record[Any]] = [
        Record(*row) for kind in kinds for row in _execute(view, query, kind=str(kind), key=str(key))
    ]
    return sorted(found, key=lambda record: record.seq, reverse=True)


def _candidates(sources: Sequence[_Source], before: int, count: int) -> Iterator[list[int]]:
    """The numbers that no source rules out, a round at a time. Each leaps as far as the sparsest source reaches."""
    while before > 1:
        found = [source(before, count) for source in sources]
        reaches = [(each[-1] if len(each) == count else 1, set(each)) for each in found]
        before, numbers = min(reaches, key=lambda pair: pair[0])
        if left := [n for n in numbers if all(n < reach or n in own for reach, own in reaches)]:
            yield left
        count = min(2 * count, 1000)


def _matching(view: View, only: IncidentFilter, numbers: Sequence[int]) -> list[FoundIncident]:
    since, filed = _as_stored(only.since), None if only.key is None else filed_under(only.key)
    incidents = [
        incident
        for at, entity, incident in _current(view, numbers)
        if at >= since and filed in (None, entity) and only.is_open in (None, incident["is_open"])
    ]
    peaks = peaks_of(view, incidents := [each for each in incidents if is_held(each) or not only.is_held])
    found = (FoundIncident(each, peaks[each["number"]]) for each in incidents if each["number"] in peaks)
    return [each for each in found if _has(each.peak, only.verdict)]


def _current(view: View, numbers: Sequence[int]) -> list[tuple[str, str, StoredIncident]]:
    """The `at`, `entity` and body of each incident's newest row, however many it has. The highest comes first."""
    newest = "FROM incidents WHERE stream_id = :stream AND incident = column1 ORDER BY seq DESC LIMIT 1"
    wanted = ", ".join(f"({number:d})" for number in numbers)
    cells = ", ".join(f"(SELECT {name} {newest})" for name in ("at", "entity", "body"))
    query = f"SELECT {cells} FROM (VALUES {wanted}) AS wanted ORDER BY column1 DESC"
    return [(at, entity, json.loads(body)) for at, entity, body in _execute(view, query) if body]


def _all_numbers(view: View, before: int, count: int) -> Sequence[int]:
    if view.archive.last_seq:  # It has left gaps.
        return _distinct_incidents(view, "incidents WHERE stream_id = :stream", "incident DESC", before, count)
    return range(before - 1, 0, -1)[:count]


def _of_entity(view: View, key: str, before: int, count: int) -> Sequence[int]:
    rows = f"{_using(view, 'incidents', 'incidents_of_entity')} WHERE stream_id = :stream AND entity = :entity"
    return _distinct_incidents(view, rows, "entity DESC, incident DESC", before, count, entity=filed_under(key))


def _since(view: View, since: datetime, before: int, count: int) -> Sequence[int]:
    """The index gives all that match, in no useful order. So it is asked only where the matches thin out."""
    numbers = _all_numbers(view, before, count)
    if any(at >= _as_stored(since) for at, *_ in _current(view, numbers[-1:])):
        return numbers
    query = (
        f"SELECT DISTINCT incident + 0 FROM {_using(view, 'incidents', 'incidents_by_time')} WHERE stream_id = :stream "
        "AND at >= :since AND incident + 0 < :before ORDER BY 1 DESC LIMIT :count"
    )
    return _numbers(view, query, since=_as_stored(since), before=before, count=count)


def _open_numbers(view: View) -> list[int]:
    """Only an entity's last incident can be open, so this looks once at each entity that has had one."""
    rows = f"{_using(view, 'incidents', 'incidents_by_entity')} WHERE stream_id = :stream"
    query = (
        f"WITH RECURSIVE walk(name) AS (SELECT (SELECT entity FROM {rows} ORDER BY entity DESC LIMIT 1) UNION ALL "
        f"SELECT (SELECT entity FROM {rows} AND entity < name ORDER BY entity DESC LIMIT 1) "
        "FROM walk WHERE name IS NOT NULL) "
        f"SELECT (SELECT body FROM {rows} AND entity <= name ORDER BY entity DESC, seq DESC, incident DESC LIMIT 1) "
        "FROM walk WHERE name IS NOT NULL"
    )
    bodies = _execute(view, query).scalars() if view.state.open_incidents else ()
    return [incident["number"] for incident in map(json.loads, bodies) if incident["is_open"]]


def _incidents_labelled(view: View, verdict: VerdictName, before: int, count: int) -> Sequence[int]:
    """Those with an alarm that came with this label, or was given it later."""
    rows = f"{_using(view, 'decisions', _BY_LABEL)} WHERE stream_id = :stream AND alarm = 1 AND {_label_is(verdict)}"
    came = _distinct_incidents(view, rows, "label DESC, incident DESC", before, count)
    return _below([*came, *_given_later(view, verdict, "incident", before, count)], before, count)


def _alarms_labelled(view: View, verdict: VerdictName, before: int, count: int) -> Sequence[int]:
    came = _came_labelled(view, verdict, None, before, count)
    return _below([*came, *_given_later(view, verdict, "step", before, count)], before, count)


def _came_labelled(view: View, verdict: VerdictName, incident: int | None, before: int, count: int) -> Sequence[int]:
    query = (
        f"SELECT step FROM {_using(view, 'decisions', _BY_LABEL)} WHERE stream_id = :stream AND alarm = 1 "
        f"AND {_label_is(verdict)} AND incident {'IS NULL' if incident is None else f'= {incident:d}'} "
        "AND step < :before ORDER BY label DESC, incident DESC, step DESC LIMIT :count"
    )
    return _numbers(view, query, before=before, count=count)


def _given_later(
    view: View, verdict: VerdictName, column: Literal["incident", "step"], before: int, count: int
) -> Sequence[int]:
    """This column of the alarms that were once given the verdict. Its cost is that of the verdicts."""
    if verdict == "none" or not view.newest(LABELS):
        return []
    of_alarm = f"SELECT {column} FROM decisions WHERE stream_id = :stream AND step = labels.step AND alarm = 1"
    given = f"SELECT ({of_alarm}) AS number FROM labels WHERE stream_id = :stream AND {_label_is(verdict)}"
    query = f"SELECT DISTINCT number FROM ({given}) AS given WHERE number < :before ORDER BY 1 DESC LIMIT :count"
    return _numbers(view, query, before=before, count=count)


def _held(view: View, column: Literal["incident", "step"], before: int, count: int) -> Sequence[int]:
    query = (
        f"SELECT DISTINCT {column} FROM {_using(view, 'decisions', 'decisions_held')} WHERE stream_id = :stream "
        f"AND notify = 0 AND {column} < :before ORDER BY 1 DESC LIMIT :count"
    )
    return _numbers(view, query, before=before, count=count)


def _alarm_steps(view: View, before: int, count: int) -> Sequence[int]:
    query = (
        f"SELECT step FROM {_using(view, 'decisions', 'decisions_alarms')} WHERE stream_id = :stream AND alarm = 1 "
        "AND step < :before ORDER BY step DESC LIMIT :count"
    )
    return _numbers(view, query, before=before, count=count)


def _distinct_incidents(view: View, rows: str, order: str, before: int, count: int, **values: str) -> Sequence[int]:
    """One look into the index for each. DISTINCT would read every row of a long incident."""
    query = (
        "WITH RECURSIVE walk(number, depth) AS (SELECT CAST(:before AS BIGINT), 0 UNION ALL "
        f"SELECT (SELECT incident FROM {rows} AND incident < number ORDER BY {order} LIMIT 1), depth + 1 "
        "FROM walk WHERE number IS NOT NULL AND depth < :count) "
        "SELECT number FROM walk WHERE depth > 0 AND number IS NOT NULL ORDER BY depth"
    )
    return _numbers(view, query, before=before, count=count, **values)


def _below(numbers: Sequence[int], before: int, count: int) -> Sequence[int]:
    return sorted({number for number in numbers if number < before}, reverse=True)[:count]


def _has(decision: Decision, verdict: VerdictName | None) -> bool:
    return verdict is None or decision["label"] == _LABELS[verdict]


def _label_is(verdict: VerdictName) -> str:
    return "label IS NULL" if verdict == "none" else f"label = {_LABELS[verdict]}"


def _as_stored(moment: datetime | None) -> str:
    """Without a moment, a text before all others."""
    return "" if moment is None else f"{moment.isoformat(timespec='seconds')}Z"


def _using(view: View, table: str, index: str) -> str:
    return f"{table} INDEXED BY {index}" if view.connection.dialect.name == "sqlite" else table


def _numbers(view: View, query: str, **values: int | str) -> Sequence[int]:
    return _execute(view, query, **values).scalars().all()


def _execute(view: View, query: str, **values: int | str) -> sa.CursorResult[*tuple[Any, ...]]:
    return view.connection.execute(sa.text(query), {"stream": view.stream_id, **values})
