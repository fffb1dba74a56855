"""An incident as the terminal, the alerts and the report tell it."""

from typing import TypedDict

from cppcoad.reasons import Reason
from tasks.ledger.entities.incidents import is_held
from tasks.ledger.records.stream import IncidentCounts, StoredIncident
from tasks.ledger.wording.phrases import count_of, describe_reason
from tasks.ledger.wording.times import describe_row_time


class IncidentFacts(TypedDict):
    """Times are the rows' own, in UTC. `end` is that of the last alarm so far."""

    incident: int | None
    entity: str
    start: str | None
    end: str | None
    peak: str | None
    peak_step: int
    alarms: int
    open: bool
    reasons: list[Reason]
    notify: bool
    """False while triage holds it back."""


def incident_facts(incident: StoredIncident) -> IncidentFacts:
    return {
        "incident": incident["number"],
        "entity": incident["entity"],
        "start": describe_row_time(incident["start"]),
        "end": describe_row_time(incident["end"]),
        "peak": describe_row_time(incident["peak_time"]),
        "peak_step": incident["peak_step"],
        "alarms": incident["alarms"],
        "open": incident["is_open"],
        "reasons": incident["reasons"],
        "notify": not is_held(incident),
    }


def describe_why(incident: IncidentFacts) -> str:
    return "; ".join(map(describe_reason, incident["reasons"])) or f"see step {incident['peak_step']}"


def describe_opening(incident: IncidentFacts) -> str:
    return f"{_name(incident)} opened at {incident['start'] or 'an unknown time'}: {describe_why(incident)}."


def describe_closing(incident: IncidentFacts) -> str:
    span = f", from {incident['start']} to {incident['end']}" if incident["start"] != incident["end"] else ""
    alarms = count_of(incident["alarms"], "alarm")
    return f"{_name(incident)} closed after {alarms}{span}. At its peak: {describe_why(incident)}."


def describe_counts(counts: IncidentCounts) -> str:
    held = f" ({counts['held_back']:,} held back)" if "held_back" in counts else ""
    return f"{count_of(counts['opened'], 'incident')} opened{held} and {counts['closed']:,} closed"


def _name(incident: IncidentFacts) -> str:
    return f"Incident {incident['incident']} ({incident['entity']})"
