"""Entities against time, and retiring one."""

from starlette.responses import Response

from configs.settings import interval_seconds
from flows.web.pages.incidents import acting
from flows.web.visit import Visit
from tasks.report.fleet import draw_fleet
from tasks.stream.detection.actions import retire_entity

_SPANS = {"6h": "6 hours", "24h": "24 hours", "7d": "7 days", "30d": "30 days"}


def chart(visit: Visit) -> Response:
    span, part = visit.choice("span", tuple(_SPANS)) or "7d", visit.text("entity")
    with visit.reading() as view:
        fleet = draw_fleet(view, interval_seconds(span) or 0, visit.zone, part or "")
    return visit.page("fleet.html", fleet=fleet, span=span, spans=_SPANS, part=part, state=view.state)


def retire(visit: Visit) -> Response:
    return acting(visit, retire_entity, visit.text("entity") or "")
