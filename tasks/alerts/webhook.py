"""Messages to a webhook. They are made from the ledger's records, so an outage loses none."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import TypedDict

from configs.loading import with_secrets
from configs.settings import Event, Settings
from tasks.ledger.chain import Record
from tasks.ledger.followers import ALERTS
from tasks.ledger.ledger import Ledger
from tasks.ledger.record_kinds import BATCH, LOW_POOL, PROMOTION, QUARANTINE, WAITING
from tasks.ledger.stream_records import BatchSummary
from tasks.wording.phrases import DRIFT, count_of, describe_promotion, describe_reason
from tasks.workspace.errors import ServiceError

FORMAT = 1
_KINDS = (BATCH, QUARANTINE, WAITING, LOW_POOL, PROMOTION)
_ALARMS_IN_TEXT = 5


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


class WebhookError(ServiceError):
    """The webhook did not take a message. It is sent again on the next run."""


def send_alerts(settings: Settings, ledger: Ledger) -> None:
    """At least once and in order. Without a webhook the cursor still moves, so adding one brings no flood."""
    with ledger.reading() as view:
        sent = view.cursor(ALERTS).get("seq", 0)
        for record in view.records(*_KINDS, after=sent) if settings.alerts.webhook else ():
            messages = [m for m in _messages(record, settings.stream) if m["event"] in settings.alerts.events]
            for message in messages:
                _post(settings, _for_slack(message) if settings.alerts.format == "slack" else message)
            if messages:
                ledger.move_cursor(ALERTS, {"seq": record.seq})
    if view.head.seq != sent:
        ledger.move_cursor(ALERTS, {"seq": view.head.seq})


def _messages(record: Record[object], stream: str) -> Iterator[Alert]:
    for event, text, details in _events(record):
        yield {
            "format": FORMAT,
            "id": f"{record.hash[:32]}-{event}",
            "event": event,
            "stream": stream,
            "at": record.at,
            "text": f"[{stream}] {text}",
            "details": details,
            "ledger_head": f"{record.seq}:{record.hash}",
        }


def _events(record: Record[object]) -> Iterator[tuple[Event, str, Mapping[str, object]]]:
    if BATCH.matches(record):
        yield from _batch_events(record.body)
    elif QUARANTINE.matches(record):
        yield "quarantine", f"{record.body['name']} is quarantined. {record.body['reason']}", record.body
    elif WAITING.matches(record):
        yield "low_pool", f"{record.body['name']} is waiting. {record.body['reason']}", record.body
    elif LOW_POOL.matches(record) and record.body["pools"]:
        left = ", ".join(f"{pool['calibration_rows']:,} in '{pool['context']}'" for pool in record.body["pools"])
        yield "low_pool", f"Few unused calibration rows are left: {left}. Add verified-nominal rows.", record.body
    elif PROMOTION.matches(record):
        yield "promotion", f"{describe_promotion(record.body)}.", record.body


def _batch_events(batch: BatchSummary) -> Iterator[tuple[Event, str, Mapping[str, object]]]:
    if batch["alarms"]:
        lines = [f"{count_of(batch['alarms'], 'alarm')} in {count_of(batch['rows'], 'row')} of {batch['name']}."]
        if batch["without_guarantee"]:
            lines[0] += f" {batch['without_guarantee']:,} rows were decided with no guarantee."
        for alarm in batch["first_alarms"][:_ALARMS_IN_TEXT]:
            lines.append(f"{alarm['id']} ({alarm['context']}): {'; '.join(map(describe_reason, alarm['reasons']))}")
        yield "alarms", "\n".join(lines), batch
    if batch["drift"]:
        lines = [f"Drift in '{s['context']}' from step {s['step']:,}: {DRIFT[s['monitor']]}." for s in batch["drift"]]
        yield "drift", "\n".join(lines), {"signals": batch["drift"]}


def _for_slack(message: Alert) -> SlackMessage:
    """Escaped, so that a context called `<!channel>` pings nobody."""
    text = escape(f"{message['text'][:3500]}\nid {message['id']}", quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "id": message["id"]}


def _post(settings: Settings, message: Alert | SlackMessage) -> None:
    import httpx

    url = with_secrets(settings.alerts.webhook or "", "alerts.webhook")
    # A webhook's URL is its secret, so no error may quote it.
    try:
        response = httpx.post(url, json=message, headers={"Idempotency-Key": message["id"]}, timeout=10)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise WebhookError(f"The webhook cannot be reached ({type(error).__name__}).") from None
    if not response.is_success:
        raise WebhookError(f"The webhook answered with status {response.status_code}.")
