"""Looking at the pipeline between runs, and keeping note of who is meant to start them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from configs.settings import Settings
from tasks.health.checks import not_serving, run_checks
from tasks.health.journal import Job, editing_health
from tasks.publishing.publish import Step, publish_alerts_anyhow, publish_problems
from tasks.wording.errors import describe_error


def check_and_alert(settings: Settings, since: float, alerts: Step | None = None) -> None:
    """Record what no run reports, and send every alert that waits. The ledger may be down."""
    with suppress(OSError), editing_health(settings) as journal:
        run_checks(journal)
    # Someone who looks without the webhook's setting must not empty its queue.
    if settings.alerts.webhook:
        publish_alerts_anyhow(settings, since, alerts)


def expect_runs(settings: Settings, periods: dict[Job, float], work_pool: str | None = None) -> None:
    """From now on, a run that does not come is a problem."""
    with editing_health(settings) as journal:
        journal.health.scheduling = {"since": time.time(), "periods": periods, "work_pool": work_pool}
        journal.health.resumed_at = time.time()
        journal.clear("serve")


@contextmanager
def announcing_end(settings: Settings) -> Iterator[None]:
    """Around the work of `serve`. However that ends, short of a kill, someone is told."""
    what_happened = "was stopped"
    try:
        yield
    except Exception as error:
        what_happened = f"has failed ({describe_error(error)})"
        raise
    finally:
        if settings.schedule.detect is not None:
            with suppress(OSError), editing_health(settings) as journal:
                journal.open("serve", not_serving(what_happened))
            publish_problems(settings, time.time())
