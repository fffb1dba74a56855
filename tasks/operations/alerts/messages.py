"""What each alert says. Alerts are made from the ledger's records and from the health journal's notices."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, TypedDict

from configs.settings import Event, Settings
from tasks.base.links import console_url
from tasks.ledger.entities.incidents import incidents_of_record, is_held, newly_told
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import (
    BATCH,
    DIGEST,
    INCIDENTS,
    LOW_POOL,
    PROMOTION,
    QUARANTINE,
    WAITING,
    Record,
    digest_of,
)
from tasks.ledger.records.incidents import IncidentsRecord, StoredIncident
from tasks.ledger.records.stream import BatchSummary
from tasks.ledger.wording.incidents import describe_closing, describe_opening, describe_worsening, incident_facts
from tasks.ledger.wording.phrases import DRIFT, count_of, describe_promotion, describe_reason
from tasks.ledger.wording.times import describe_row_time
from tasks.ledger.wording.triage import describe_digest
from tasks.operations.journal import SUBJECTS, Notice

FORMAT = 1
ALERTING_KINDS = (BATCH, INCIDENTS, QUARANTINE, WAITING, LOW_POOL, PROMOTION, DIGEST)
_ALARMS_IN_TEXT = 5
_MOST_INCIDENT_ALERTS = 50
"""Of a batch: so many openings, updates and closings each. One more alert counts the rest."""
_Events = Iterator[tuple[Event, str, Mapping[str, object]]]


class Alert(TypedDict):
    format: int
    id: str
    event: Event
    stream: str
    at: str
    text: str
    details: Mapping[str, object]
    ledger_head: str


class SlackMessage(TypedDict):
    text: str
    mrkdwn: bool
    unfurl_links: bool
    id: str


def alerts_of_record(view: View, record: Record[object]) -> Iterator[Alert]:
    for event, text, details in _events(view, record):
        which = f"-{details['incident'] or 'more'}-{details['state']}" if event == "incident" else ""
        which += "-again" * ("update" in details)
        yield {
            "format": FORMAT,
            "id": f"{record.hash[:32]}-{event}{which}",
            "event": event,
            "stream": view.name,
            "at": record.at,
            "text": f"[{view.name}] {text}",
            "details": details,
            "ledger_head": str(record.head),
        }


def alert_of_notice(stream: str, notice: Notice) -> Alert:
    problem, state = notice["problem"], notice["state"]
    cleared = f"Cleared: {SUBJECTS[problem['subject']].cleared} The problem began at {problem['since']}."
    return {
        "format": FORMAT,
        "id": id_of_notice(notice),
        "event": problem["event"],
        "stream": stream,
        "at": notice["at"],
        "text": f"[{stream}] {problem['reason'] if state == 'open' else cleared}",
        "details": {
            "problem": problem["id"],
            "subject": problem["subject"],
            "state": state,
            "since": problem["since"],
            "reason": problem["reason"],
        },
        "ledger_head": notice["ledger_head"],
    }


def id_of_notice(notice: Notice) -> str:
    return f"{digest_of([notice['problem']['id'], notice['state']])[:32]}-{notice['problem']['event']}"


def for_slack(alert: Alert, link: str | None = None) -> SlackMessage:
    """Escaped, so that a context called `<!channel>` pings nobody."""
    text = escape("\n".join(filter(None, [alert["text"][:3500], link, f"id {alert['id']}"])), quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "id": alert["id"]}


def _events(view: View, record: Record[object]) -> _Events:
    if BATCH.matches(record):
        yield from _batch_events(record.body)
        yield from _check_event(view, record)
    elif INCIDENTS.matches(record):
        yield from _incident_events(view, record)
    elif QUARANTINE.matches(record):
        yield "quarantine", f"{record.body['name']} is quarantined. {record.body['reason']}", record.body
    elif WAITING.matches(record):
        yield "low_pool", f"{record.body['name']} is waiting. {record.body['reason']}", record.body
    elif LOW_POOL.matches(record) and record.body["pools"]:
        left = ", ".join(f"{pool['calibration_rows']:,} in '{pool['context']}'" for pool in record.body["pools"])
        yield "low_pool", f"Few unused calibration rows are left: {left}. Add verified-nominal rows.", record.body
    elif PROMOTION.matches(record):
        yield "promotion", f"{describe_promotion(record.body)}.", record.body
    elif DIGEST.matches(record):
        yield "digest", describe_digest(record.body), record.body


def _batch_events(batch: BatchSummary) -> _Events:
    if told := batch["alarms"] - (held := batch.get("held_back", 0)):
        lines = [f"{count_of(told, 'alarm')} in {count_of(batch['rows'], 'row')} of {batch['name']}."]
        if held:
            lines[0] += f" Triage held back {held:,} more."
        if batch["without_guarantee"]:
            lines[0] += f" {count_of(batch['without_guarantee'], 'row')} had no guarantee."
        for alarm in batch["first_alarms"][:_ALARMS_IN_TEXT]:
            lines.append(f"{alarm['id']} ({alarm['context']}): {'; '.join(map(describe_reason, alarm['reasons']))}")
        yield "alarms", "\n".join(lines), batch
    if batch["drift"]:
        lines = [f"Drift in '{s['context']}' from step {s['step']:,}: {DRIFT[s['monitor']]}." for s in batch["drift"]]
        yield "drift", "\n".join(lines), {"signals": batch["drift"]}


def _incident_events(view: View, record: Record[IncidentsRecord]) -> _Events:
    """One that came and went within a batch has both alerts, so that a receiver can always pair them."""
    changed = incidents_of_record(view, record.seq)
    again = set(record.body.get("told_again", ()))
    news = {
        "opened": newly_told(changed, record.body),
        "grew worse": [each for each in changed if each["number"] in again],
        "closed": [each for each in changed if not each["is_open"] and not is_held(each)],
    }
    for verb, incidents in news.items():
        yield from (("incident", *_incident_news(verb, each)) for each in incidents[:_MOST_INCIDENT_ALERTS])
        if rest := [each["number"] for each in incidents[_MOST_INCIDENT_ALERTS:]]:
            text = f"{count_of(len(rest), 'more incident')} {verb}. See `cppcoad alarms`."
            details = {"incident": None, "state": "closed" if verb == "closed" else "open", "count": len(rest)}
            yield (
                "incident",
                text,
                {**details, "incidents": rest[:1000], **({"update": None} if verb == "grew worse" else {})},
            )


def _incident_news(verb: str, incident: StoredIncident) -> tuple[str, Mapping[str, object]]:
    facts = incident_facts(incident)
    if verb == "opened":
        return describe_opening(facts), {**facts, "state": "open"}
    if verb == "closed":
        return describe_closing(facts), {**facts, "state": "closed"}
    update = incident["updates"][-1]
    news = {"time": describe_row_time(update["time"]), "reason": update["reason"], "is_new": "is_new" in update}
    return describe_worsening(facts, update), {**facts, "state": "open", "update": news}


def _check_event(view: View, record: Record[BatchSummary]) -> _Events:
    """Each batch that loses a guarantee is news. A check that only warns is news when it begins to fail."""
    batch = record.body
    failed, degraded = batch["failed_checks"], batch.get("degraded")
    if degraded:
        headline = f"{count_of(degraded['rows'], 'row')} of {batch['rows']:,} in {batch['name']} had no guarantee."
        reasons = degraded["reasons"]
    elif failed:
        earlier = view.before(BATCH, record.seq)
        known = {check["name"] for check in earlier.body["failed_checks"]} if earlier else set()
        headline = f"{batch['name']} was decided, though it fails a check."
        reasons = [check["detail"] for check in failed if check["name"] not in known]
    else:
        return
    if reasons:
        details = {"name": batch["name"], "rows": batch["rows"], "degraded_rows": degraded["rows"] if degraded else 0}
        yield "check", "\n".join([headline, *reasons]), {**details, "reasons": reasons, "failed_checks": failed}


def link_of(settings: Settings, alert: Alert) -> str | None:
    """It is made as the alert is sent, since the console may have moved while the alert waited."""
    return (base := console_url(settings)) and base + _page(alert["event"], alert["details"])


def _page(event: str, details: Mapping[str, Any]) -> str:
    if event == "incident":
        return f"/incidents/{details['incident']}" if details["incident"] else "/incidents"
    if event == "promotion":
        return f"/models/{details['to']}"
    if event in ("digest", "false_share"):
        return "/incidents?held=yes" if event == "digest" else "/review"
    if event != "alarms":
        return "/"
    if details["alarms"] - details.get("held_back", 0) == 1 and details["first_alarms"]:
        return f"/decisions/{details['first_alarms'][0]['step']}"
    # Alarms without times are listed by step, so the list can start at this batch.
    return "/incidents" if "incidents" in details else f"/incidents?before={details['first_step'] + details['rows']}"
