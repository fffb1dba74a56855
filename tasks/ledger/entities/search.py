"""Finding a page of incidents or alarms by indexes, so that a filter that matches little does not read the stream.

Only the live ledger is searched.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import chain, islice, takewhile
from typing import Any, Literal, NamedTuple

from tasks.ledger.decisions.lookups import archived_alarms_of
from tasks.ledger.decisions.reading import Decision, decisions_at
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import all_open, current_rows, is_held
from tasks.ledger.entities.keys import execute, filed_under, using
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import LABELS, Record, RecordKind
from tasks.ledger.records.incidents import StoredIncident

VerdictName = Literal["anomaly", "nominal", "none"]
_LABELS: dict[VerdictName, int | None] = {"anomaly": 1, "nominal": 0, "none": None}
_FEW = 20
_BY_LABEL = "decisions_alarms_by_label"
_Source = Callable[[int, int], Sequence[int]]
"""Given a number and a count: that many of the highest numbers below it that may match, falling."""


@dataclass(frozen=True)
class IncidentFilter:
    keys: Collection[str] | None = None
    """Those of some entities."""
    since: datetime | None = None
    """In UTC, without a zone. It hides no incident that is still open."""
    is_open: bool | None = None
    verdict: VerdictName | None = None
    is_held: bool = False
    """Only those that triage has held back."""


class FoundIncident(NamedTuple):
    incident: StoredIncident
    peak: Decision | None
    """A silence has none."""


def search_incidents(view: View, only: IncidentFilter, before: int | None, count: int) -> list[FoundIncident]:
    """The last to open first, from below the number `before`."""
    return list(islice(_search(view, only, before, count, with_peaks=True), count))


def count_matches(view: View, only: IncidentFilter, most: int) -> int:
    """Of incidents, or of alarms where there are none. It stops at `most`."""
    if not view.state.incidents:
        return len(search_alarms(view, only, None, most))
    return sum(1 for _ in islice(_search(view, only, None, most, with_peaks=bool(only.verdict)), most))


def _search(
    view: View, only: IncidentFilter, before: int | None, count: int, with_peaks: bool
) -> Iterator[FoundIncident]:
    sources: list[_Source] = [partial(_all_numbers, view)]
    still_open = [each["number"] for each in all_open(view)] if only.is_open or only.since else []
    if only.keys is not None:
        sources.append(partial(_of_entities, view, only.keys))
    if only.since is not None:
        sources.append(partial(_since, view, only.since, still_open))
    if only.is_open:
        sources.append(partial(_below, still_open))
    if only.verdict:
        sources.append(partial(_incidents_labelled, view, only.verdict))
    if only.is_held:
        sources.append(partial(_held, view, "incident"))
    start = min(before or view.state.incidents + 1, view.state.incidents + 1)
    return (
        each for numbers in _candidates(sources, start, count) for each in _matching(view, only, numbers, with_peaks)
    )


def search_alarms(view: View, only: IncidentFilter, before: int | None, count: int) -> list[Decision]:
    """Of a stream without incidents, newest first, from below the step `before`. None is open, or of an entity."""
    if only.keys is not None or only.is_open:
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
    rows = f"{using(view, 'records', 'records_by_key')} WHERE stream_id = :stream AND kind = :kind AND key = :key"
    query = f"SELECT seq, kind, key, at, state_digest, hash, body FROM {rows}"
    found: list[Record[Any]] = [
        Record(*row) for kind in kinds for row in execute(view, query, kind=str(kind), key=str(key))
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


def _matching(view: View, only: IncidentFilter, numbers: Sequence[int], with_peaks: bool) -> list[FoundIncident]:
    since, filed = _as_stored(only.since), None if only.keys is None else set(map(filed_under, only.keys))
    incidents = [
        incident
        for at, entity, incident in current_rows(view, numbers)
        if (at >= since or incident["is_open"]) and (filed is None or entity in filed)
        if only.is_open in (None, incident["is_open"]) and (is_held(incident) or not only.is_held)
    ]
    peaks = peaks_of(view, incidents) if with_peaks else {}
    found = (FoundIncident(each, peaks.get(each["number"])) for each in incidents)
    return [each for each in found if (_has(each.peak, only.verdict) if each.peak else not only.verdict)]


def _all_numbers(view: View, before: int, count: int) -> Sequence[int]:
    if view.archive.last_seq:  # It has left gaps.
        return _distinct_incidents(view, "incidents WHERE stream_id = :stream", "incident DESC", before, count)
    return range(before - 1, 0, -1)[:count]


def _of_entities(view: View, keys: Collection[str], before: int, count: int) -> Sequence[int]:
    rows = f"{using(view, 'incidents', 'incidents_of_entity')} WHERE stream_id = :stream AND entity = :entity"
    walks = (
        _distinct_incidents(view, rows, "entity DESC, incident DESC", before, count, entity=filed_under(key))
        for key in keys
    )
    # Of many entities, the newest incidents are found sooner among all.
    return _all_numbers(view, before, count) if len(keys) > _FEW else _below([*chain(*walks)], before, count)


def _since(view: View, since: datetime, still_open: list[int], before: int, count: int) -> Sequence[int]:
    """The index gives all that match, in no useful order. So it is asked only where the matches thin out."""
    numbers = _all_numbers(view, before, count)
    if any(at >= _as_stored(since) for at, *_ in current_rows(view, numbers[-1:])):
        return numbers
    query = (
        f"SELECT DISTINCT incident + 0 FROM {using(view, 'incidents', 'incidents_by_time')} WHERE stream_id = :stream "
        "AND at >= :since AND incident + 0 < :before ORDER BY 1 DESC LIMIT :count"
    )
    recent = _numbers(view, query, since=_as_stored(since), before=before, count=count)
    return _below([*recent, *still_open], before, count)


def _incidents_labelled(view: View, verdict: VerdictName, before: int, count: int) -> Sequence[int]:
    """Those with an alarm that came with this label, or was given it later."""
    rows = f"{using(view, 'decisions', _BY_LABEL)} WHERE stream_id = :stream AND alarm = 1 AND {_label_is(verdict)}"
    came = _distinct_incidents(view, rows, "label DESC, incident DESC", before, count)
    return _below([*came, *_given_later(view, verdict, "incident", before, count)], before, count)


def _alarms_labelled(view: View, verdict: VerdictName, before: int, count: int) -> Sequence[int]:
    came = _came_labelled(view, verdict, None, before, count)
    return _below([*came, *_given_later(view, verdict, "step", before, count)], before, count)


def _came_labelled(view: View, verdict: VerdictName, incident: int | None, before: int, count: int) -> Sequence[int]:
    query = (
        f"SELECT step FROM {using(view, 'decisions', _BY_LABEL)} WHERE stream_id = :stream AND alarm = 1 "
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
        f"SELECT DISTINCT {column} FROM {using(view, 'decisions', 'decisions_held')} WHERE stream_id = :stream "
        f"AND notify = 0 AND {column} < :before ORDER BY 1 DESC LIMIT :count"
    )
    return _numbers(view, query, before=before, count=count)


def _alarm_steps(view: View, before: int, count: int) -> Sequence[int]:
    query = (
        f"SELECT step FROM {using(view, 'decisions', 'decisions_alarms')} WHERE stream_id = :stream AND alarm = 1 "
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


def _numbers(view: View, query: str, **values: int | str) -> Sequence[int]:
    return execute(view, query, **values).scalars().all()
