"""The alerts that the webhook has yet to get, oldest first."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

from configs.settings import Settings
from tasks.ledger.ledger import View
from tasks.ledger.records.followers import ALERTS
from tasks.operations.alerts.messages import ALERTING_KINDS, Alert, alert_of_notice, alerts_of_record
from tasks.operations.journal import Health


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
