"""Incidents: an entity's alarms that lie close together in time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cppcoad.reasons import Reason
from cppcoad.rows.contexts import Contexts
from cppcoad.rows.times import NO_TIME, SECOND
from cppcoad.stream.engine import Decisions

Explain = Callable[[np.ndarray], Sequence[list[Reason]]]
"""The reasons of the rows at these positions, or of the first few of them."""


@dataclass
class Incident:
    """Times are those of its alarms, in microseconds. The fields' names are stored."""

    number: int
    entity: str
    start: int
    end: int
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


class IncidentTracker:
    """Only an entity's own rows close its incident, so neither batches nor other entities can change one."""

    def __init__(self, count: int = 0, fetch: Callable[[list[str]], Mapping[str, Incident]] | None = None) -> None:
        """`fetch` gives the incidents that were open before, by the entities' keys."""
        self.count, self._fetch, self._fetched = count, fetch, set[str]()
        self.open: dict[str, Incident] = {}
        self.changed: dict[int, tuple[str, Incident]] = {}
        """By number, with the entity's key."""

    def add(self, decided: Decisions, entities: Contexts, times: np.ndarray, gap: int, explain: Explain) -> np.ndarray:
        """The number of each row's incident, or 0. `gap` is in seconds."""
        if self._fetch and (unknown := [key for key in entities.keys if key not in self._fetched]):
            self.open |= self._fetch(unknown)
            self._fetched.update(unknown)
        if decided.misdated is not None:
            times = np.where(decided.misdated, NO_TIME, times)
        numbers, peaks, reach = np.zeros(len(times), dtype=np.int64), dict[int, int](), gap * SECOND
        rows, newest = self._turning_points(decided.alarm, entities, times)
        columns = (entities.codes, times, decided.alarm, decided.step, decided.score)
        for row, latest, code, time, alarm, step, score in zip(
            rows.tolist(), newest.tolist(), *(column[rows].tolist() for column in columns), strict=True
        ):
            key = entities.keys[code]
            if incident := self.open.get(key):
                long_before = alarm and NO_TIME < time < incident.start - reach
                if latest > incident.end + reach or long_before:
                    incident.is_open, self.changed[incident.number] = False, (key, self.open.pop(key))
            if not alarm:
                continue
            if (incident := self.open.get(key)) is None:
                self.count += 1
                incident = Incident(self.count, entities.names[code], time, time, step, step, step, time, score)
            self.open[key], self.changed[incident.number], numbers[row] = incident, (key, incident), incident.number
            if time != NO_TIME:
                incident.start, incident.end = min(incident.start, time), max(incident.end, time)
            if score > incident.peak_score or not incident.alarms:
                incident.peak_step, incident.peak_time, incident.peak_score, incident.reasons = step, time, score, []
                peaks[incident.number] = row
            incident.last_step, incident.alarms = step, incident.alarms + 1
        for number, reasons in zip(peaks, explain(np.array(list(peaks.values()))) if peaks else (), strict=False):
            self.changed[number][1].reasons = reasons
        return numbers

    def _turning_points(self, alarm: np.ndarray, entities: Contexts, times: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each alarm and each entity's last row, in order, with the entity's latest time since the one before."""
        involved = np.array([key in self.open for key in entities.keys], dtype=bool)
        involved[entities.codes[alarm]] = True
        rows = np.flatnonzero(involved[entities.codes])
        if not len(rows):
            return rows, rows
        rows = rows[np.argsort(entities.codes[rows], kind="stable")]
        ends = np.flatnonzero(alarm[rows] | (np.diff(entities.codes[rows], append=-1) != 0))
        newest = np.maximum.reduceat(times[rows], np.append(0, ends[:-1] + 1))
        order = rows[ends].argsort()
        return rows[ends][order], newest[order]
