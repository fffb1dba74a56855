"""Recent incidents, as `cppcoad alarms` and the console list them."""

import re
from datetime import UTC, datetime, timedelta
from typing import TypedDict
from zoneinfo import ZoneInfo

from configs.settings import Settings, interval_seconds
from cppcoad.errors import InputError
from cppcoad.names import fold
from tasks.ledger.decisions.chunks import stored_reasons
from tasks.ledger.decisions.reading import Decision, newest_alarms
from tasks.ledger.entities.cases import peaks_of
from tasks.ledger.entities.incidents import newest_incidents
from tasks.ledger.entities.search import IncidentFilter, search_alarms, search_incidents
from tasks.ledger.ledger import View
from tasks.ledger.records.incidents import StoredIncident
from tasks.ledger.wording.incidents import IncidentFacts, incident_facts


class ListedIncident(IncidentFacts):
    id: str | None
    """That of its peak, for `audit show`. A silence has none."""
    label: int | None


class IncidentList(TypedDict):
    incidents: list[ListedIncident]
    more: bool


def recent_incidents(
    settings: Settings,
    view: View,
    count: int | None,
    since: str | None = None,
    entity: str | None = None,
    only_held: bool = False,
) -> IncidentList:
    """Newest first. A stream that has had no incident, as one without times, lists each alarm by itself."""
    moment, wanted = read_since(since, settings.series.timezone) if since else None, count and count + 1
    if only_held:
        only = IncidentFilter([fold(entity)] if entity else None, moment, is_held=True)
        return page_of_incidents(view, only, None, count or view.state.held_alarms)
    if view.state.incidents:
        incidents = newest_incidents(view, wanted, moment, entity and fold(entity))
        peaks = peaks_of(view, incidents)
        found = [_with_peak(each, peaks.get(each["number"])) for each in incidents]
    else:
        found = _lone_alarms(view, [] if entity else newest_alarms(view, wanted, moment))
    return {"incidents": found[:count], "more": len(found) == wanted}


def page_of_incidents(view: View, only: IncidentFilter, before: int | None, count: int) -> IncidentList:
    """As `recent_incidents`, from below an incident's number, or below a step where alarms are listed by themselves."""
    if view.state.incidents:
        found = [_with_peak(*each) for each in search_incidents(view, only, before, count + 1)]
    else:
        found = _lone_alarms(view, search_alarms(view, only, before, count + 1))
    return {"incidents": found[:count], "more": len(found) > count}


def read_since(text: str, timezone: str, field: str = "--since", dates_in: str = "UTC") -> datetime:
    """In UTC, without a zone. `today` starts at midnight in `timezone`. An error names the `field`."""
    zone, word = ZoneInfo(timezone), text.strip().lower()
    now = datetime.now(zone)
    try:
        if word in ("today", "yesterday"):
            moment = (now - timedelta(days=word == "yesterday")).replace(hour=0, minute=0, second=0, microsecond=0)
        elif re.fullmatch(r"\d+\s*[a-z]", word) and (seconds := interval_seconds(word)) is not None:
            moment = now.astimezone(UTC) - timedelta(seconds=seconds)
        else:
            moment = datetime.fromisoformat(text.strip())
        return (
            (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(dates_in)))
            .astimezone(UTC)
            .replace(tzinfo=None)
        )
    except (ValueError, OverflowError):
        raise InputError(
            f"{field} takes today, yesterday, a length of time like 24h or 7d, or a date like 2026-01-31; got '{text}'."
        ) from None


def _with_peak(incident: StoredIncident, peak: Decision | None) -> ListedIncident:
    return {**incident_facts(incident), "id": peak["id"] if peak else None, "label": peak["label"] if peak else None}


def _lone_alarms(view: View, alarms: list[Decision]) -> list[ListedIncident]:
    reasons = stored_reasons(view, (alarm["step"] for alarm in alarms))
    return [
        {
            "incident": None,
            "entity": alarm["entity"] or alarm["context"],
            "start": (at := alarm["time"] or alarm["decided_at"]),
            "end": at,
            "peak": at,
            "peak_step": alarm["step"],
            "alarms": 1,
            "open": False,
            "reasons": reasons.get(alarm["step"], []),
            "notify": bool(alarm["notify"]),
            "kind": "anomaly",
            "outcome": None,
            "note": "",
            "last_alarm": at,
            "metrics": [reason["feature"] for reason in reasons.get(alarm["step"], ())],
            "told_again": 0,
            "id": alarm["id"],
            "label": alarm["label"],
        }
        for alarm in alarms
    ]
