"""The page of the console that an alert leads to."""

from collections.abc import Mapping
from typing import Any

from configs.settings import Settings
from tasks.base.links import console_url
from tasks.operations.alerts.messages import Alert


def link_of(settings: Settings, alert: Alert) -> str | None:
    """It is made as the alert is sent, since the console may have moved while the alert waited."""
    return (base := console_url(settings)) and base + _page(alert["event"], alert["details"])


def _page(event: str, details: Mapping[str, Any]) -> str:
    if event == "incident":
        return f"/incidents/{details['incident']}" if details["incident"] else "/incidents"
    if event == "promotion":
        return f"/models/{details['to']}"
    if event != "alarms":
        return "/"
    if details["alarms"] == 1 and details["first_alarms"]:
        return f"/decisions/{details['first_alarms'][0]['step']}"
    # Alarms without times are listed by step, so the list can start at this batch.
    return "/incidents" if "incidents" in details else f"/incidents?before={details['first_step'] + details['rows']}"
