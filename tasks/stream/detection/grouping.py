"""Grouping a batch's alarms into incidents, which go on from those that are open in the ledger."""

from functools import partial
from typing import Any, cast

import numpy as np

from configs.settings import Settings
from cppcoad.reasons import Reason
from cppcoad.review.holding import Grouping
from cppcoad.rows.contexts import Contexts
from cppcoad.rows.times import is_date
from cppcoad.stream.incidents import Incident, IncidentTracker
from tasks.ledger.entities.incidents import IncidentChange, add_incidents, newly_told, open_incidents
from tasks.ledger.ledger import View, Writer, now
from tasks.ledger.records.incidents import IncidentStart, StoredIncident
from tasks.ledger.records.stream import BatchSummary
from tasks.ledger.wording.times import describe_row_time
from tasks.models.deciding import DecidedChunk
from tasks.models.protocol import Version

_LISTED = 20
_DEFAULTS = {"kind": "anomaly", "note": "", "metrics": [], "told_again": 0, "updates": []}


class IncidentGrouper:
    """Serves one batch. `explained` is how many peaks may get their reasons worked out."""

    def __init__(self, settings: Settings, writer: Writer, version: Version[Any], explained: int) -> None:
        self._writer, self._explained = writer, explained
        self._tracker = tracker_from(writer, writer.state.incidents)
        self._gap = version.inputs.incident_gap(settings)

    def group(self, chunk: DecidedChunk, entities: Contexts, times: np.ndarray) -> tuple[Grouping, IncidentStart]:
        """Each row's incident or 0, and what replay needs to find the same."""
        start: IncidentStart = {"count": self._tracker.count, "gap": self._gap}
        numbers = self._tracker.add(chunk.decisions, entities, times, self._gap, partial(self._explain, chunk))
        return Grouping(self._tracker, numbers, entities, times), start

    def finish(self, summary: BatchSummary) -> None:
        changes = incident_changes(self._tracker)
        if changes:
            summary["incidents"] = add_incidents(self._writer, changes, summary["number"])
            told = newly_told([each["incident"] for each in changes], summary["incidents"])
            summary["first_incidents"] = told[:_LISTED]

    def _explain(self, chunk: DecidedChunk, rows: np.ndarray) -> list[list[Reason]]:
        rows = rows[: self._explained]
        self._explained -= len(rows)
        return chunk.explain(rows) if len(rows) else []


def tracker_from(view: View, count: int, before: int | None = None) -> IncidentTracker:
    """It goes on from the ledger as it is, or as it was before a record."""

    def fetch(keys: list[str]) -> dict[str, list[Incident]]:
        return {key: [Incident(**each) for each in own] for key, own in open_incidents(view, keys, before).items()}

    return IncidentTracker(count, fetch)


def incident_changes(tracker: IncidentTracker) -> list[IncidentChange]:
    return [
        {
            "key": key,
            "at": (is_date(incident.end) and describe_row_time(incident.end)) or now(),
            "incident": _as_stored(incident),
            "others_open": [each.number for each in tracker.open.get(key, ()) if each is not incident],
        }
        for key, incident in tracker.changed.values()
    ]


def _as_stored(incident: Incident) -> StoredIncident:
    return cast(StoredIncident, {name: value for name, value in vars(incident).items() if value != _DEFAULTS.get(name)})
