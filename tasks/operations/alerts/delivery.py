"""Sending the queue: in order, at least once, and past any message that the webhook will never take."""

import heapq
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import dropwhile, islice
from typing import NamedTuple, TypedDict

from filelock import FileLock

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.state import ALERTS
from tasks.ledger.wording.times import describe_moment
from tasks.operations.alerts import set_aside
from tasks.operations.alerts.messages import ALERTING_KINDS, Alert, alert_of_notice, alerts_of_record, id_of_notice
from tasks.operations.alerts.webhook import Answer, WebhookError, post
from tasks.operations.journal import Health, editing_health, lock_file, read_health

_SHORT_WAIT = 5
"""A `Retry-After` of up to this many seconds is sat out. A longer one would hold up the next batch."""
_REST_SECONDS = 30
_TRIES_FOR_OUTAGE, _TRIES_FOR_SUSPICION = 3, 6
_LOOK_AHEAD = 5
_REMEMBERED_IDS = 200
"""More than one record can give, since the cursor moves only past whole records."""


class Resent(TypedDict):
    sent: list[str]
    refused: dict[str, str]
    """The reason, by id."""


def is_due(health: Health, view: View | None, since: float) -> bool:
    """Whether there is anything to do. A webhook that has failed after `since` gets a rest, or it would slow all."""
    now, failed_at = time.time(), health.webhook.get("failed_at", 0)
    if (failed_at > since and now - failed_at < _REST_SECONDS) or _seconds_barred(health) > _SHORT_WAIT:
        return False
    behind = view is not None and view.head.seq != view.cursor(ALERTS).get("seq", 0)
    return bool(behind or health.notices or "webhook" in health.problems)


def send_alerts(settings: Settings, ledger: Ledger | None) -> None:
    """Without a webhook the queue is emptied all the same, so adding one brings no flood.

    Raises:
        WebhookError: The webhook is down. The message that it did not take, and those behind it, wait.
    """
    with FileLock(lock_file(settings, "alerts")):
        _send_queue(settings, ledger)
        with editing_health(settings) as journal:
            journal.clear("webhook")
        if journal.health.notices:
            _send_queue(settings, None)


def resend_alerts(settings: Settings, ids: Sequence[str]) -> Resent:
    """Send alerts that were set aside, in the format and to the webhook that the settings now give."""
    entries, result = set_aside.alerts_set_aside(settings, ids), Resent(sent=[], refused={})
    if entries and not settings.alerts.webhook:
        raise InputError("There is no webhook to send the alerts to. Set alerts.webhook, or give them up with --drop.")
    with FileLock(lock_file(settings, "alerts")):
        for entry in entries:
            answer = _post_patiently(settings, set_aside.stored_alert(entry))
            if answer.accepted:
                result["sent"].append(entry["id"])
                set_aside.release(settings, [entry])
            elif answer.busy:
                raise WebhookError(f"{answer.text} The alerts that it has not taken stay set aside.")
            else:
                result["refused"][entry["id"]] = answer.text
    return result


def _send_queue(settings: Settings, ledger: Ledger | None) -> None:
    health = read_health(settings)
    with ledger.reading() if ledger else nullcontext() as view:
        for alert, seq in queued_alerts(settings, health, view):
            # One that was sent out of turn is settled already.
            if alert["id"] not in read_health(settings).webhook.get("settled", ()):
                _deliver(settings, view, alert)
            if ledger and seq is not None:
                ledger.move_cursor(ALERTS, {"seq": seq})
        if ledger and view and view.head.seq != view.cursor(ALERTS).get("seq", 0):
            ledger.move_cursor(ALERTS, {"seq": view.head.seq})
    if health.notices:
        with editing_health(settings) as journal:
            journal.health.notices = [notice for notice in journal.health.notices if notice not in health.notices]


def _deliver(settings: Settings, view: View | None, alert: Alert) -> None:
    answer = _post_patiently(settings, alert)
    refused = answer.refuses_message
    if not (answer.accepted or refused or answer.busy) and _takes_a_later_one(settings, view, alert):
        answer = _post_patiently(settings, alert)
        refused = not (answer.accepted or answer.busy)
    if refused:
        log.warning(f"{answer.text} The {alert['event']} alert is set aside for `cppcoad resend --alerts`.")
        set_aside.set_aside(settings, alert, answer.text)
    elif not answer.accepted:
        _note_failure(settings, answer)
        raise WebhookError(answer.text)
    _settle(settings, alert)


def _takes_a_later_one(settings: Settings, view: View | None, stuck: Alert) -> bool:
    """A 500 or a 403 may mean the webhook or the message. Only another message can tell which."""
    health = read_health(settings)
    if health.webhook.get("failed_tries", 0) < _TRIES_FOR_SUSPICION:
        return False
    from_stuck = dropwhile(lambda queued: queued.alert["id"] != stuck["id"], queued_alerts(settings, health, view))
    for alert, _ in islice(from_stuck, 1, 1 + _LOOK_AHEAD):
        answer = _post_patiently(settings, alert)
        if answer.accepted:
            _settle(settings, alert)
        if answer.accepted or answer.busy:
            return answer.accepted
    return False


def _post_patiently(settings: Settings, alert: Alert) -> Answer:
    for _ in range(2):
        health = read_health(settings)
        if (wait := _seconds_barred(health)) > _SHORT_WAIT:
            until = describe_moment(health.webhook["not_before"])
            return Answer(None, f"The webhook has asked for no message before {until}.")
        time.sleep(wait)
        answer = post(settings, alert)
        if answer.accepted or answer.retry_after is None:
            break
        with editing_health(settings) as journal:
            journal.health.webhook["not_before"] = time.time() + answer.retry_after
    return answer


def _seconds_barred(health: Health) -> float:
    return max(0, health.webhook.get("not_before", 0) - time.time())


def _note_failure(settings: Settings, answer: Answer) -> None:
    with editing_health(settings) as journal:
        state = journal.health.webhook
        state["failed_at"], state["failed_tries"] = time.time(), state.get("failed_tries", 0) + 1
        if state["failed_tries"] >= _TRIES_FOR_OUTAGE:
            journal.open("webhook", f"{answer.text} Alerts wait until it takes them. Check it, and alerts.webhook.")


def _settle(settings: Settings, alert: Alert) -> None:
    with editing_health(settings) as journal:
        health = journal.health
        health.webhook = {"settled": [*health.webhook.get("settled", ()), alert["id"]][-_REMEMBERED_IDS:]}
        health.notices = [notice for notice in health.notices if id_of_notice(notice) != alert["id"]]


class Queued(NamedTuple):
    alert: Alert
    seq: int | None = None
    """On a record's last alert: where the ledger's cursor may move once it is sent."""


def queued_alerts(settings: Settings, health: Health, view: View | None) -> Iterator[Queued]:
    """Without a view, as while the ledger is down, these are the notices alone."""
    if not settings.alerts.webhook:
        return
    settled = set(health.webhook.get("settled", ()))

    def wanted(alert: Alert) -> bool:
        return alert["event"] in settings.alert_events and alert["id"] not in settled

    def of_records(view: View) -> Iterator[Queued]:
        for record in view.records(*ALERTING_KINDS, after=view.cursor(ALERTS).get("seq", 0)):
            alerts = list(filter(wanted, alerts_of_record(view, record)))
            yield from (Queued(alert, record.seq if alert is alerts[-1] else None) for alert in alerts)

    notices = map(Queued, filter(wanted, (alert_of_notice(settings.stream, notice) for notice in health.notices)))
    yield from heapq.merge(of_records(view) if view else (), notices, key=lambda queued: queued.alert["at"])
