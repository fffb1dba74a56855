"""Recent incidents, as `cppcoad alarms` lists them."""

import re
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, TypedDict
from zoneinfo import ZoneInfo

from configs.settings import Settings, interval_seconds
from cppcoad.errors import InputError
from cppcoad.names import fold
from tasks.ledger.chunks import chunk_reasons, steps_by_chunk
from tasks.ledger.decisions import Decision, decision_at, newest_alarms
from tasks.ledger.incidents import newest_incidents
from tasks.ledger.ledger import View
from tasks.ledger.stream_records import StoredIncident
from tasks.wording.incidents import IncidentFacts, incident_facts

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason


class ListedIncident(IncidentFacts):
    id: str
    """That of its peak, for `audit show`."""
    label: int | None
    """The verdict on its peak."""


class IncidentList(TypedDict):
    incidents: list[ListedIncident]
    more: bool


def recent_incidents(
    settings: Settings, view: View, count: int | None, since: str | None = None, entity: str | None = None
) -> IncidentList:
    """Newest first. A stream that has had no incident, as one without times, lists each alarm by itself."""
    moment, wanted = read_since(since, settings.series.timezone) if since else None, count and count + 1
    if view.state.incidents:
        found = [_listed(view, each) for each in newest_incidents(view, wanted, moment, entity and fold(entity))]
    else:
        found = _lone_alarms(view, [] if entity else newest_alarms(view, wanted, moment))
    return {"incidents": found[:count], "more": len(found) == wanted}


def read_since(text: str, timezone: str) -> datetime:
    """In UTC, without a zone. Days start at midnight in `timezone`."""
    zone, word = ZoneInfo(timezone), text.strip().lower()
    now = datetime.now(zone)
    try:
        if word in ("today", "yesterday"):
            moment = (now - timedelta(days=word == "yesterday")).replace(hour=0, minute=0, second=0, microsecond=0)
        elif re.fullmatch(r"\d+\s*[a-z]", word) and (seconds := interval_seconds(word)) is not None:
            moment = now.astimezone(UTC) - timedelta(seconds=seconds)
        else:
            moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(
            f"--since takes today, yesterday, a length of time like 24h or 7d, or a date like 2026-01-31; got '{text}'."
        ) from None


def _listed(view: View, incident: StoredIncident) -> ListedIncident:
    peak = decision_at(view, incident["peak_step"])
    assert peak is not None
    return {**incident_facts(incident), "id": peak["id"], "label": peak["label"]}


def _lone_alarms(view: View, alarms: list[Decision]) -> list[ListedIncident]:
    reasons: dict[int, list[Reason]] = {}
    for chunk, _ in steps_by_chunk(view, (alarm["step"] for alarm in alarms)):
        reasons |= chunk_reasons(view, chunk)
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
            "id": alarm["id"],
            "label": alarm["label"],
        }
        for alarm in alarms
    ]
