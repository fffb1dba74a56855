"""An incident as the terminal, the alerts and the report tell it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypedDict

from cppcoad.reasons import Reason
from tasks.ledger.entities.incidents import is_held, is_silence
from tasks.ledger.records.incidents import ActionRecord, IncidentCounts, StoredIncident
from tasks.ledger.wording.phrases import count_of, describe_reason
from tasks.ledger.wording.times import describe_row_time

if TYPE_CHECKING:
    from cppcoad.stream.incidents import Outcome, Update

_NAMED = 5
_ENDINGS = {"recovered": "has recovered", "accepted": "was accepted as the new normal", "retired": "was retired"}


class IncidentFacts(TypedDict):
    """Times are the rows' own, in UTC."""

    incident: int | None
    entity: str
    start: str | None
    end: str | None
    """Its last alarm so far, or the last time at which it is known to have gone on."""
    peak: str | None
    peak_step: int
    alarms: int
    open: bool
    reasons: list[Reason]
    notify: bool
    """False while triage holds it back."""
    kind: Literal["anomaly", "silence"]
    outcome: "Outcome | None"
    note: str
    """Who closed it, or after how long."""
    last_alarm: str | None
    metrics: list[str]
    """The first one first."""
    told_again: int


def incident_facts(incident: StoredIncident) -> IncidentFacts:
    silence = is_silence(incident)
    return {
        "incident": incident["number"],
        "entity": incident["entity"],
        "start": describe_row_time(incident["start"]),
        "end": describe_row_time(incident["end"]),
        "peak": None if silence else describe_row_time(incident["peak_time"]),
        "peak_step": incident["peak_step"],
        "alarms": incident["alarms"],
        "open": incident["is_open"],
        "reasons": incident["reasons"],
        "notify": not is_held(incident),
        "kind": incident.get("kind", "anomaly"),
        "outcome": incident.get("outcome"),
        "note": incident.get("note", ""),
        "last_alarm": None if silence else describe_row_time(incident.get("last_alarm", incident["end"])),
        "metrics": list(dict.fromkeys(reason["feature"] for reason in first_reasons(incident))),
        "told_again": incident.get("told_again", 0),
    }


def first_reasons(incident: StoredIncident) -> list[Reason]:
    """How each metric began. Where metrics are not followed, the reasons of its peak."""
    return [each["reason"] for each in incident.get("metrics", ())] or incident["reasons"]


def describe_why(incident: IncidentFacts) -> str:
    if incident["kind"] == "silence":
        return "it sends no rows, while others go on" if incident["open"] else "it sent no rows, while others went on"
    return "; ".join(map(describe_reason, incident["reasons"])) or f"see step {incident['peak_step']}"


def describe_opening(incident: IncidentFacts) -> str:
    return f"{_name(incident)} opened at {incident['start'] or 'an unknown time'}: {describe_why(incident)}."


def describe_worsening(incident: IncidentFacts, update: "Update") -> str:
    news = f"{'has spread' if update.get('is_new') else 'has grown much worse'}: {describe_reason(update['reason'])}"
    return f"{_name(incident)}, open since {incident['start'] or 'an unknown time'}, {news}."


def describe_outcome(incident: IncidentFacts) -> str:
    """A sentence, or nothing if all that is known is that its alarms ended."""
    if not (outcome := incident["outcome"]):
        return ""
    subject = "The entity" if outcome == "retired" else "It"
    ending = "sends again" if (outcome, incident["kind"]) == ("recovered", "silence") else _ENDINGS[outcome]
    return f"{subject} {ending}" + (f" ({incident['note']})." if incident["note"] else ".")


def describe_closing(incident: IncidentFacts) -> str:
    span = f", from {incident['start']} to {incident['end']}" if incident["start"] != incident["end"] else ""
    if incident["kind"] == "silence":
        return f"{_name(incident)} closed after a silence{span}. {describe_outcome(incident)}"
    closed = f"{_name(incident)} closed after {count_of(incident['alarms'], 'alarm')}{span}."
    return " ".join(filter(None, [closed, describe_outcome(incident), f"At its peak: {describe_why(incident)}."]))


def describe_counts(counts: IncidentCounts) -> str:
    held = f" ({counts['held_back']:,} held back)" if "held_back" in counts else ""
    return f"{count_of(counts['opened'], 'incident')} opened{held} and {counts['closed']:,} closed"


def open_lines(incidents: Sequence[StoredIncident]) -> list[str]:
    """One line on those that are open, if any is."""
    named = [
        f"{each['incident']} ({each['entity']}: {', '.join(each['metrics'][:1]) or each['kind']})"
        for each in map(incident_facts, incidents[:_NAMED])
    ]
    more = f", and {len(incidents) - _NAMED:,} more" * (len(incidents) > _NAMED)
    return [f"Still open: incident{'s' * (len(named) > 1)} {', '.join(named)}{more}."] * bool(named)


def describe_action(action: ActionRecord) -> str:
    if action["action"] == "accept":
        return f"Incident {action['incident']} ({action['entity']}) was accepted as the new normal"
    return f"{action['entity']} was " + (f"renamed to {action['to']}" if "to" in action else "retired")


def _name(incident: IncidentFacts) -> str:
    return f"Incident {incident['incident']} ({incident['entity']})"
