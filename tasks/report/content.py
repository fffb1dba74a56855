"""All that the report says, read from one snapshot of the ledger."""

from typing import TypedDict

from configs.settings import Settings
from cppcoad.review.false_share import Share
from cppcoad.stream.policy import Policy
from tasks.ledger.ledger import View, now
from tasks.ledger.records.chain import ACTION, BATCH, EPOCH, LIFT, MODEL, PROMOTION, REFUSAL, SERIES_RULES, Record
from tasks.ledger.records.models import ModelRecord
from tasks.ledger.records.state import ContextCounts
from tasks.ledger.records.stream import BatchSummary
from tasks.ledger.triage import raised_share
from tasks.models.kinds import kind_of
from tasks.operations.health.fields import ContextStatus, StreamStatus
from tasks.operations.health.status import stream_status
from tasks.report.canvas import Canvas
from tasks.report.false_share import draw_false_share
from tasks.report.incidents import ShownIncident, shown_incidents
from tasks.report.standing import OpenNow, open_now
from tasks.report.tables.alarms import ExplainedAlarm, recent_alarms
from tasks.report.tables.charts import draw_charts
from tasks.report.tables.timeline import Marker, Timeline, markers_of
from tasks.sources.registry import fills_on_demand

_CONTEXTS, _BATCHES, _EVENTS = 50, 10, 30


class ReportContent(TypedDict):
    """The templates' variables."""

    written_at: str
    status: StreamStatus
    policy: Policy
    watches_drift: bool
    has_source: bool
    has_archive: bool
    timeline: Timeline | None
    charts: dict[str, Canvas]
    false_share_chart: Canvas | None
    sampled: Share | None
    markers: list[Marker]
    contexts: list[ContextStatus]
    unseen: ContextCounts | None
    model: ModelRecord | None
    batches: list[Record[BatchSummary]]
    events: list[Record[object]]
    has_older_events: bool
    alarms: list[ExplainedAlarm]
    incidents: list[ShownIncident]
    now: OpenNow


def gather(settings: Settings, view: View) -> ReportContent:
    status = stream_status(settings, view)
    has_p_values, incidents = kind_of(status).has_p_values, shown_incidents(view, settings.series.timezone)
    timeline = Timeline(view) if status["steps"] and has_p_values else None
    if timeline and not timeline.policies:
        timeline = None
    # Without a champion, the challenger's checks often say why there is none.
    model = view.find(MODEL, status["champion"] or status["challenger"])
    events = view.latest(
        MODEL, PROMOTION, REFUSAL, LIFT, ACTION, EPOCH if has_p_values else SERIES_RULES, count=_EVENTS + 1
    )
    return {
        "written_at": now(),
        "status": status,
        "policy": settings.policy(),
        "watches_drift": settings.drift.enabled,
        "has_source": fills_on_demand(settings),
        "has_archive": view.archive.newest is not None,
        "timeline": timeline,
        "charts": draw_charts(timeline, bool(status["metrics"]["labelled_share"])) if timeline else {},
        "false_share_chart": draw_false_share(view, status["false_share"]["target"]),
        "sampled": raised_share(view),
        "markers": markers_of(view) if timeline else [],
        "contexts": shown_contexts(status),
        "unseen": view.state.contexts.get("(unseen)"),
        "model": model.body if model else None,
        "batches": view.latest(BATCH, count=_BATCHES),
        "events": events[:_EVENTS],
        "has_older_events": len(events) > _EVENTS,
        "alarms": recent_alarms(settings, view) if has_p_values else [],
        "incidents": incidents,
        "now": open_now(view),
    }


def shown_contexts(status: StreamStatus) -> list[ContextStatus]:
    return sorted(status["contexts"], key=_urgency)[:_CONTEXTS]


def _urgency(context: ContextStatus) -> tuple[bool, bool, bool, int]:
    """Contexts in trouble come first, so that a shortened table keeps them."""
    return not context["drift"], not context["low"], not context["rows_lacking"], -context["rows"]
