"""The front page: what is wrong now, and how the pipeline and the stream are doing."""

from starlette.responses import Response

from cppcoad.errors import CppcoadError
from flows.web.visit import Visit
from tasks.ledger.entities.search import IncidentFilter
from tasks.ledger.records.chain import BATCH
from tasks.operations.health.status import check_up, runs_by_job, stream_status
from tasks.report.content import shown_contexts
from tasks.report.standing import open_now
from tasks.sources.registry import fills_on_demand
from tasks.stream.review.incidents import page_of_incidents
from tasks.stream.review.spool import waiting_labels

_INCIDENTS = _BATCHES = 5


def overview(visit: Visit) -> Response:
    settings = visit.settings
    try:
        with visit.reading() as view:
            status, batches = stream_status(settings, view), view.latest(BATCH, count=_BATCHES)
            now = open_now(view)
            newest = page_of_incidents(view, IncidentFilter(is_open=False if now.count else None), None, _INCIDENTS)
    except (CppcoadError, OSError):
        if (checkup := check_up(settings)).status is not None:
            raise
        return visit.page(
            "ledger_down.html", 503, status={"healthy": False, "attention": checkup.urgent, "metrics": {}}
        )
    return visit.page(
        "overview.html",
        status=status,
        now=now,
        runs=runs_by_job(status["last_runs"]),
        incidents=newest["incidents"],
        waiting=waiting_labels(settings),
        batches=batches,
        contexts=shown_contexts(status),
        unseen=view.state.contexts.get("(unseen)"),
        policy=settings.policy(),
        watches_drift=settings.drift.enabled,
        has_source=fills_on_demand(settings),
    )
