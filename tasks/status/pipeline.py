"""How the pipeline around a stream is doing. This part of the status is known even while the ledger is down."""

from itertools import islice

from configs.settings import Settings
from tasks.alerts.queue import queued_alerts
from tasks.alerts.set_aside import alerts_set_aside
from tasks.health.checks import run_checks
from tasks.health.journal import Journal, RunTimes
from tasks.ledger.ledger import View
from tasks.status.fields import LastRun, PipelineFacts
from tasks.wording.times import describe_moment

_MOST_COUNTED = 1000


def pipeline_facts(settings: Settings, view: View | None) -> PipelineFacts:
    """The problems are as of now, whether or not they are on record yet. Nothing is written."""
    journal = Journal(settings)
    queued = [alert["at"] for alert, _ in islice(queued_alerts(settings, journal.health, view), _MOST_COUNTED)]
    arrivals, health = run_checks(journal), journal.health
    return {
        "problems": list(health.problems.values()),
        "last_runs": {kind: _last_run(times) for kind, times in health.runs.items() if "ended_at" in times},
        "backlog": None if arrivals is None else {"count": len(arrivals), "since": _earliest(arrivals)},
        "undelivered_alerts": {"count": len(queued), "since": min(queued, default=None)},
        "set_aside_alerts": alerts_set_aside(settings),
    }


def _last_run(times: RunTimes) -> LastRun:
    succeeded = times.get("succeeded_at")
    return {
        "at": describe_moment(times["ended_at"]),
        "succeeded": succeeded == times["ended_at"],
        "last_success": None if succeeded is None else describe_moment(succeeded),
    }


def _earliest(moments: list[float]) -> str | None:
    return describe_moment(min(moments)) if moments else None
