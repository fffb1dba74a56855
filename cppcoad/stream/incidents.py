"""Incidents: an entity's alarms that belong together, and its silences.

Alarms that lie close in time make one incident. Where rows come with `Changes`, it also lasts as long as one of its
metrics is away from the range that it had before.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NotRequired, TypedDict

import numpy as np

from cppcoad.reasons import Reason
from cppcoad.rows.contexts import Contexts
from cppcoad.rows.times import NO_TIME, SECOND, describe_length
from cppcoad.stream.changes import EntityChange, MetricChange
from cppcoad.stream.engine import Decisions

Explain = Callable[[np.ndarray], Sequence[list[Reason]]]
"""The reasons of the rows at these positions, or of the first few of them."""
Outcome = Literal["recovered", "accepted", "retired"]
_KEPT_UPDATES, _MOST_METRICS = 10, 100
_SOON = 12
"""This part of the usual gap is two rows."""


class Involved(TypedDict):
    """A metric of an incident."""

    reason: Reason
    """Its value at its first alarm, and the range from before."""
    context: str
    since: int
    step: int
    state: Literal["away", "back", "steady", "accepted"]
    until: NotRequired[int]
    """When it was last away, once it has been back."""


class Update(TypedDict):
    """Why people were told again: a metric has grown much worse, or has joined."""

    time: int
    reason: Reason
    is_new: NotRequired[bool]


@dataclass
class Incident:
    """Times are in microseconds, and the fields' names are stored. A silence has the step of the row before it."""

    number: int
    entity: str
    start: int
    end: int
    """Its last alarm, or the last time at which it is known to have gone on."""
    first_step: int
    last_step: int
    peak_step: int
    peak_time: int
    peak_score: float
    alarms: int = 0
    is_open: bool = True
    reasons: list[Reason] = field(default_factory=list)
    """Those of its peak."""
    held: int = 0
    """How many of its alarms triage has held back. People are told of it unless that is all."""
    kind: Literal["anomaly", "silence"] = "anomaly"
    outcome: Outcome | None = None
    """None while it is open, and if nothing is known but that its alarms ended."""
    note: str = ""
    """Who closed it, or after how long."""
    last_alarm: int | None = None
    """None where that is `end`."""
    metrics: list[Involved] = field(default_factory=list)
    """The first one first."""
    told_again: int = 0
    updates: list[Update] = field(default_factory=list)
    """The latest of those times."""

    @property
    def alarmed_at(self) -> int:
        return self.end if self.last_alarm is None else self.last_alarm

    @property
    def is_away(self) -> bool:
        return any(each["state"] == "away" for each in self.metrics)

    def close(self, outcome: Outcome | None, note: str = "", at: int = NO_TIME) -> None:
        """`at` is a time until which it went on."""
        self.lasted_until(at)
        self.is_open, self.outcome, self.note = False, outcome, note

    def lasted_until(self, time: int) -> None:
        if time > self.end:
            self.last_alarm, self.end = self.alarmed_at if self.alarms else None, time

    def tell_again(self, update: Update) -> None:
        self.told_again, self.updates = self.told_again + 1, [*self.updates, update][-_KEPT_UPDATES:]

    def involved(self, change: MetricChange) -> Involved | None:
        name = change.reason["feature"].casefold(), change.context
        return next(
            (m for m in reversed(self.metrics) if (m["reason"]["feature"].casefold(), m["context"]) == name), None
        )


class IncidentTracker:
    """Rows are taken in order, so the way in which they are cut into batches changes no incident."""

    def __init__(
        self, count: int = 0, fetch: Callable[[list[str]], Mapping[str, list[Incident]]] | None = None
    ) -> None:
        """`fetch` gives the incidents that were open before, by the entities' keys."""
        self.count, self._fetch, self._fetched = count, fetch, set[str]()
        self.open: dict[str, list[Incident]] = {}
        """Each entity's, oldest first."""
        self.changed: dict[int, tuple[str, Incident]] = {}
        """By number, with the entity's key."""
        self._gap = 0
        self._accept_after: int | None = None

    def add(self, decided: Decisions, entities: Contexts, times: np.ndarray, gap: int, explain: Explain) -> np.ndarray:
        """The number of each row's incident, or 0. `gap` is in seconds."""
        changes, of_row, before_row = decided.changes, defaultdict(list), defaultdict(list)
        self._gap, self._accept_after = gap * SECOND, changes.accept_after * SECOND if changes else None
        for change in changes.metrics if changes else ():
            of_row[change.row].append(change)
        for event in changes.entities if changes else ():
            before_row[event.row].append(event)
        self.fetch_open([*entities.keys, *(event.key for events in before_row.values() for event in events)])
        if decided.misdated is not None:
            times = np.where(decided.misdated, NO_TIME, times)
        numbers, peaks, marked = np.zeros(len(times), dtype=np.int64), dict[int, int](), decided.alarm.copy()
        marked[[row for row in (*of_row, *before_row) if row < len(times)]] = True
        rows, newest = self._turning_points(marked, entities, times, before_row)
        columns = (entities.codes, times, decided.alarm, decided.step, decided.score)
        for row, latest, code, time, alarm, step, score in zip(
            rows.tolist(), newest.tolist(), *(column[rows].tolist() for column in columns), strict=True
        ):
            for event in before_row.get(row, ()):
                self._meet(event, step)
            key, own = entities.keys[code], of_row.get(row, ())
            self._close_ended(key, latest, time if alarm else NO_TIME)
            if alarm:
                away = [change for change in own if change.what == "away"]
                incident = self._place(key, entities.names[code], time, step, away)
                if time != NO_TIME:
                    incident.start, incident.end = min(incident.start, time), max(incident.end, time)
                    incident.last_alarm = incident.last_alarm and max(incident.last_alarm, time)
                if score > incident.peak_score or not incident.alarms:
                    incident.peak_step, incident.peak_time, incident.peak_score, incident.reasons = (
                        step,
                        time,
                        score,
                        [],
                    )
                    peaks[incident.number] = row
                incident.last_step, incident.alarms, numbers[row] = step, incident.alarms + 1, incident.number
            if later := [change for change in own if change.what != "away"]:
                self._follow(key, later)
                self._close_ended(key, latest, NO_TIME)
        for event in before_row.get(len(times), ()):
            self._meet(event, int(decided.step[-1]))
        for number, reasons in zip(peaks, explain(np.array(list(peaks.values()))) if peaks else (), strict=False):
            incident = self.changed[number][1]
            incident.reasons = _own_reasons(incident, reasons, of_row.get(peaks[number], ()))
        return numbers

    def fetch_open(self, keys: Iterable[str]) -> None:
        if self._fetch and (unknown := [key for key in dict.fromkeys(keys) if key not in self._fetched]):
            self.open |= self._fetch(unknown)
            self._fetched.update(unknown)

    def _begin(self, key: str, name: str, time: int, step: int) -> Incident:
        self.count += 1
        self.open.setdefault(key, []).append(
            incident := Incident(self.count, name, time, time, step, step, step, time, 0.0)
        )
        self.changed[incident.number] = key, incident
        return incident

    def close(self, key: str, incident: Incident, outcome: Outcome | None, note: str = "", at: int = NO_TIME) -> None:
        incident.close(outcome, note, at)
        self.changed[incident.number] = key, incident
        if left := [each for each in self.open.pop(key) if each.is_open]:
            self.open[key] = left

    def rename(self, old: str, new: str, name: str) -> None:
        """Its open incidents go with the entity."""
        for incident in (moved := self.open.pop(old, [])):
            incident.entity, self.changed[incident.number] = name, (new, incident)
        if moved:
            self.open[new] = sorted([*moved, *self.open.get(new, ())], key=lambda each: each.number)

    def _anomalies(self, key: str) -> list[Incident]:
        return [each for each in self.open.get(key, ()) if each.kind == "anomaly"]

    def _close_ended(self, key: str, latest: int, alarm_at: int) -> None:
        """`latest` is the entity's newest time. An alarm from long before an incident that is over also closes it."""
        for incident in self.open.get(key, [])[:]:
            if incident.kind == "silence":
                if self._accept_after is None and latest >= incident.start:  # The champion no longer looks for them.
                    self.close(key, incident, "recovered")
                continue
            is_quiet, states = latest > incident.alarmed_at + self._gap, {each["state"] for each in incident.metrics}
            if self._accept_after is None:
                if is_quiet or NO_TIME < alarm_at < incident.start - self._gap:
                    self.close(key, incident, None)
            elif "away" in states:
                # Its series will not say so if their pasts have restarted, or if they have ceased to come.
                due = max(each["since"] for each in incident.metrics) + self._accept_after + self._gap
                if is_quiet and latest > due:
                    self.close(key, incident, "accepted", self._timed_out(), due)
            elif "accepted" in states:
                self.close(key, incident, "accepted", self._timed_out())
            elif is_quiet or states == {"steady"} or NO_TIME < alarm_at < incident.start - self._gap:
                self.close(key, incident, "recovered" if states else None)

    def _timed_out(self) -> str:
        return f"after {describe_length((self._accept_after or 0) // SECOND)}"

    def _place(self, key: str, name: str, time: int, step: int, away: Sequence[MetricChange]) -> Incident:
        """The incident of an alarm in which `away` have a part. A fault that begins while one lasts gets its own."""
        candidates, owners, new = self._anomalies(key), [], []
        for change in away:
            if owned := self._owner(key, change):
                owners.append(owner := owned[0])
                owned[1]["state"], self.changed[owner.number] = "away", (key, owner)
            else:
                new.append(change)
        if new or not owners:
            takers = [each for each in candidates if self._takes(each, time, bool(new))]
            alarming = [each for each in candidates if time <= each.alarmed_at + self._gap // _SOON]
            if new and alarming and not (takers or any(change.is_alone_enough for change in new)):
                # It alarms only with the help of a fault that is known.
                takers, new = owners or alarming, []
            owners = takers
        incident = max(owners, key=lambda each: each.number) if owners else self._begin(key, name, time, step)
        told_at = incident.updates[-1]["time"] if incident.updates else incident.start
        if new and new[0].is_alone_enough and time > told_at + self._gap // 3:
            incident.tell_again({"time": time, "reason": new[0].reason, "is_new": True})
        incident.metrics += [
            Involved(reason=change.reason, context=change.context, since=time, step=step, state="away")
            for change in new[: _MOST_METRICS - len(incident.metrics)]
        ]
        self.changed[incident.number] = key, incident
        return incident

    def _owner(self, key: str, change: MetricChange) -> tuple[Incident, Involved] | None:
        """A metric that has long been back has left its incident, though another may keep that open."""
        for incident in reversed(self._anomalies(key)):
            if involved := incident.involved(change):
                has_left = involved["state"] != "away" and change.time > involved.get("until", change.time) + self._gap
                return None if has_left and incident.is_away else (incident, involved)
        return None

    def _takes(self, incident: Incident, time: int, is_new_metric: bool) -> bool:
        if not is_new_metric:
            return not NO_TIME < time < incident.start - self._gap
        return not any(each["state"] == "away" and time > each["since"] + self._gap for each in incident.metrics)

    def _follow(self, key: str, changes: Sequence[MetricChange]) -> None:
        for change in changes:
            if not (owned := self._owner(key, change)):
                continue
            incident, involved = owned
            self.changed[incident.number] = key, incident
            incident.lasted_until(change.time)
            if change.what != "worse":
                involved["state"], involved["until"] = change.what, change.time
            elif not incident.updates or change.time > incident.updates[-1]["time"]:
                incident.tell_again({"time": change.time, "reason": change.reason})

    def _meet(self, event: EntityChange, step: int) -> None:
        if event.what == "silent":
            if all(each.kind != "silence" for each in self.open.get(event.key, ())):
                self._begin(event.key, event.name, event.time, event.step or step).kind = "silence"
            return
        for incident in self.open.get(event.key, [])[:]:
            if event.what == "resumed" and incident.kind == "silence":
                self.close(event.key, incident, "recovered", event.note, event.time)
            elif event.what == "retired" and incident.end <= event.time:
                self.close(event.key, incident, "retired", event.note, event.time if not incident.alarms else NO_TIME)

    def _turning_points(
        self, marked: np.ndarray, entities: Contexts, times: np.ndarray, events: Mapping[int, list[EntityChange]]
    ) -> tuple[np.ndarray, ...]:
        """Each marked row and each entity's last, in order, with the entity's latest time since the one before."""
        involved = np.array([key in self.open for key in entities.keys], dtype=bool)
        involved[entities.codes[marked]] = True
        rows = np.flatnonzero(involved[entities.codes])
        # What an entity's own rows have ended is closed before it is retired, as it is if they come in another batch.
        leaving = {event.key: row for row, own in events.items() for event in own if event.what == "retired"}
        if leaving:
            is_before = rows < np.array([leaving.get(key, 0) for key in entities.keys])[entities.codes[rows]]
            marked[rows[is_before]] = True
        if not len(rows):
            return rows, rows
        rows = rows[np.argsort(entities.codes[rows], kind="stable")]
        ends = np.flatnonzero(marked[rows] | (np.diff(entities.codes[rows], append=-1) != 0))
        newest = np.maximum.reduceat(times[rows], np.append(0, ends[:-1] + 1))
        order = rows[ends].argsort()
        return rows[ends][order], newest[order]


def _own_reasons(incident: Incident, reasons: list[Reason], changes: Sequence[MetricChange]) -> list[Reason]:
    """Without those of other incidents, whose faults the row may also show."""
    others = {change.reason["feature"] for change in changes if not incident.involved(change)}
    own = [each for each in reasons if each["feature"] not in others] if others else reasons
    return own or [change.reason for change in changes if incident.involved(change)][:1]
