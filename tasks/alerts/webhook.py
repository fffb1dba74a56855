"""Messages to a webhook. They are made from the ledger's records, so an outage loses none."""

from collections.abc import Iterator
from html import escape
from typing import Any

from configs.loading import with_secrets
from configs.settings import Settings
from tasks.ledger.chain import Record
from tasks.ledger.ledger import Ledger
from tasks.wording.phrases import DRIFT, count_of, describe_move, describe_reason
from tasks.workspace.errors import ServiceError

FORMAT = 1
_KINDS = ("batch", "quarantine", "waiting", "low_pool", "move")
_ALARMS_IN_TEXT = 5


class WebhookError(ServiceError):
    """The webhook did not take a message. It is sent again on the next run."""


def send_alerts(settings: Settings, ledger: Ledger) -> None:
    """At least once and in order. Without a webhook the cursor still moves, so adding one brings no flood."""
    with ledger.reading() as view:
        sent = view.cursor("alerts").get("seq", 0)
        for record in view.records(*_KINDS, after=sent) if settings.alerts.webhook else ():
            messages = [m for m in _messages(record, settings.stream) if m["event"] in settings.alerts.events]
            for message in messages:
                _post(settings, _for_slack(message) if settings.alerts.format == "slack" else message)
            if messages:
                ledger.move_cursor("alerts", {"seq": record.seq})
    if view.head.seq != sent:
        ledger.move_cursor("alerts", {"seq": view.head.seq})


def _messages(record: Record, stream: str) -> Iterator[dict[str, Any]]:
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


def _events(record: Record) -> Iterator[tuple[str, str, dict[str, Any]]]:
    body = record.body
    if record.kind == "batch" and body["alarms"]:
        lines = [f"{count_of(body['alarms'], 'alarm')} in {count_of(body['rows'], 'row')} of {body['name']}."]
        if body["without_guarantee"]:
            lines[0] += f" {body['without_guarantee']:,} rows were decided with no guarantee."
        for alarm in body["first_alarms"][:_ALARMS_IN_TEXT]:
            lines.append(f"{alarm['id']} ({alarm['context']}): {'; '.join(map(describe_reason, alarm['reasons']))}")
        yield "alarms", "\n".join(lines), body
    if record.kind == "batch" and body["drift"]:
        lines = [f"Drift in '{s['context']}' from step {s['step']:,}: {DRIFT[s['monitor']]}." for s in body["drift"]]
        yield "drift", "\n".join(lines), {"signals": body["drift"]}
    if record.kind == "quarantine":
        yield "quarantine", f"{body['name']} is quarantined. {body['reason']}", body
    if record.kind == "waiting":
        yield "low_pool", f"{body['name']} is waiting. {body['reason']}", body
    if record.kind == "low_pool" and body["pools"]:
        left = ", ".join(f"{pool['calibration_rows']:,} in '{pool['context']}'" for pool in body["pools"])
        yield "low_pool", f"Few unused calibration rows are left: {left}. Add verified-nominal rows.", body
    if record.kind == "move":
        yield "promotion", f"{describe_move(body)}.", body


def _for_slack(message: dict[str, Any]) -> dict[str, Any]:
    """Escaped, so that a context called `<!channel>` pings nobody."""
    text = escape(f"{message['text'][:3500]}\nid {message['id']}", quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "id": message["id"]}


def _post(settings: Settings, message: dict[str, Any]) -> None:
    import httpx

    url = with_secrets(settings.alerts.webhook or "", "alerts.webhook")
    # A webhook's URL is its secret, so no error may quote it.
    try:
        response = httpx.post(url, json=message, headers={"Idempotency-Key": message["id"]}, timeout=10)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise WebhookError(f"The webhook cannot be reached ({type(error).__name__}).") from None
    if not response.is_success:
        raise WebhookError(f"The webhook answered with status {response.status_code}.")
