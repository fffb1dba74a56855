"""All that the report says, read from one snapshot of the ledger."""

from typing import Any

from configs.settings import Settings
from tasks.ledger.ledger import View, now
from tasks.report.alarms import recent_alarms
from tasks.report.charts import draw_charts
from tasks.report.marks import marks_of
from tasks.report.timeline import Timeline
from tasks.status.stream import stream_status

_CONTEXTS, _BATCHES, _EVENTS = 50, 10, 30


def gather(settings: Settings, view: View) -> dict[str, Any]:
    status = stream_status(settings, view)
    timeline = Timeline(view) if status["steps"] else None
    # Without a champion, the challenger's checks often say why there is none.
    model = view.find("model", status["champion"] or status["challenger"])
    events = view.latest("model", "move", "refusal", "epoch", count=_EVENTS + 1)
    return {
        "written_at": now(),
        "status": status,
        "policy": settings.policy(),
        "watches_drift": settings.drift.enabled,
        "has_source": settings.sources.nominal.callable is not None,
        "timeline": timeline,
        "charts": draw_charts(timeline, bool(status["metrics"]["labelled_share"])) if timeline else {},
        "marks": marks_of(view),
        "contexts": sorted(status["contexts"], key=_urgency)[:_CONTEXTS],
        "unseen": view.state.contexts.get("(unseen)"),
        "model": model and model.body,
        "batches": view.latest("batch", count=_BATCHES),
        "events": events[:_EVENTS],
        "has_older_events": len(events) > _EVENTS,
        "alarms": recent_alarms(settings, view),
    }


def _urgency(context: dict[str, Any]) -> tuple[bool, bool, bool, int]:
    """Contexts in trouble come first, so that a shortened table keeps them."""
    return not context["drift"], not context["low"], not context["rows_lacking"], -context["rows"]
