"""Entities against time: where each had an incident, and how many had one at once."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from cppcoad.names import fold
from cppcoad.rows.times import NO_TIME, SECOND
from tasks.ledger.entities.incidents import is_held, is_silence, newest_incidents
from tasks.ledger.entities.rows import first_time, newest_time, recent_entities
from tasks.ledger.ledger import View
from tasks.ledger.records.incidents import StoredIncident
from tasks.report.axes import Axis, range_axis, time_axis
from tasks.report.formats import is_dated

_MOST_INCIDENTS, _FEW_LANES, _MOST_LANES, _COLUMNS = 5000, 50, 200, 400


@dataclass(frozen=True)
class Mark:
    """Its edges are shares of the width."""

    incident: StoredIncident
    left: float
    right: float
    tone: str


@dataclass(frozen=True)
class Lane:
    name: str
    marks: list[Mark]

    @property
    def is_open(self) -> bool:
        return any(mark.incident["is_open"] for mark in self.marks)


@dataclass(frozen=True)
class FleetChart:
    axis: Axis
    start: int
    end: int
    lanes: list[Lane]
    """By name. In a large fleet, only those with incidents."""
    entities: int
    affected: int
    at_once: list[int]
    """How many entities were in an incident, in each of equal stretches of time."""
    has_all_incidents: bool


def draw_fleet(view: View, seconds: int, zone: str, part: str = "") -> FleetChart | None:
    """Of this long before the newest row, and of the entities with `part` in their names. None without times."""
    if (end := newest_time(view, None)) == NO_TIME:
        return None
    first = NO_TIME if view.archive.last_step else first_time(view, None)
    start = min(max(end - seconds * SECOND, first), end - SECOND)
    since = datetime.fromtimestamp(start // SECOND, UTC).replace(tzinfo=None) if is_dated(start) and start > 0 else None
    incidents = newest_incidents(view, _MOST_INCIDENTS, since)
    low, high = start / SECOND, end / SECOND
    axis = (time_axis(low, high, zone) if is_dated(end) else range_axis(low, high)).between(low, high)
    lanes = {key: Lane(name, []) for key, name in recent_entities(view).items()}
    for each in reversed(incidents):
        if each["start"] != NO_TIME and (until := end if each["is_open"] else each["end"]) >= start:
            edges = axis.place(np.array([each["start"], until]) / SECOND).tolist()
            tone = "silence" if is_silence(each) else "held" if is_held(each) else "fault"
            lanes.setdefault(fold(each["entity"]), Lane(each["entity"], [])).marks.append(
                Mark(each, edges[0], edges[1], tone)
            )
    chosen = [lane for key, lane in lanes.items() if fold(part) in key]
    at_once = np.zeros(_COLUMNS, dtype=int)
    for lane in chosen:
        own = np.zeros(_COLUMNS, dtype=bool)
        for mark in lane.marks:
            own[min(int(mark.left * _COLUMNS), _COLUMNS - 1) : int(mark.right * _COLUMNS) + 1] = True
        at_once += own
    affected = [lane for lane in chosen if lane.marks]
    kept = chosen if len(chosen) <= _FEW_LANES else affected
    kept = sorted(kept, key=lambda lane: (not lane.is_open, _natural(lane.name)))[:_MOST_LANES]
    kept.sort(key=lambda lane: _natural(lane.name))
    return FleetChart(
        axis, start, end, kept, len(chosen), len(affected), at_once.tolist(), len(incidents) < _MOST_INCIDENTS
    )


def _natural(name: str) -> list[str]:
    """
    >>> sorted(["web-10", "Web-9"], key=_natural)
    ['Web-9', 'web-10']
    """
    return [piece.zfill(20) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", fold(name))]
