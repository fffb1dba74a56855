"""Watching runs and the time between them. What fails goes to the journal and on. A full disk fails no run here."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from uuid import uuid4

from filelock import FileLock

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.chain import digest_of
from tasks.ledger.wording.output import describe_error
from tasks.ledger.wording.times import describe_moment
from tasks.operations.alerts.messages import alert_of_notice
from tasks.operations.alerts.webhook import post
from tasks.operations.health.checks import RUN_NAMES, check_killed_runs, not_serving, run_checks
from tasks.operations.journal import Job, Journal, RunKind, Subject, editing_health, lock_file
from tasks.operations.publishing import Step, publish_alerts_or_problems, publish_problems
from tasks.sources.protocol import SourceMissingError

_REVIEW_SECONDS = 30


class WatchedRun:
    def __init__(self, settings: Settings, kind: RunKind) -> None:
        self._settings, self._kind = settings, kind
        self.started = self._reviewed = time.time()

    def note_rows(self) -> None:
        """After each new batch. A source that never empties gives its run no end at which to show that it works."""
        with suppress(OSError), editing_health(self._settings) as journal:
            health = journal.health
            health.runs.setdefault(self._kind, {})["active_at"] = time.time()
            health.rows_at = health.rows_at and time.time()
            if time.time() - self._reviewed > _REVIEW_SECONDS:
                self._reviewed = time.time()
                self._clear_problems(journal)

    def note_success(self) -> None:
        with suppress(OSError), editing_health(self._settings) as journal:
            now = time.time()
            journal.health.runs[self._kind] = {"active_at": now, "ended_at": now, "succeeded_at": now}
            self._clear_problems(journal)

    def _clear_problems(self, journal: Journal) -> None:
        outage = journal.health.problems.get("ledger")
        # A run that is older than the outage may not have needed the ledger since.
        if outage and outage["since"] <= describe_moment(self.started):
            journal.clear("ledger")
        journal.clear(self._kind)
        if self._kind == "detect":
            journal.clear("detect_files")
        run_checks(journal)


@contextmanager
def watched_run(settings: Settings, kind: RunKind) -> Iterator[WatchedRun]:
    """The run holds a lock, by which anyone can later tell that it was killed."""
    run = WatchedRun(settings, kind)
    with ExitStack() as stack:
        with suppress(OSError):
            if _begin(settings, kind, stack):
                # Now, since whatever killed the last run may kill this one too.
                publish_problems(settings, run.started)
        with reporting_failure(settings, kind):
            yield run
        run.note_success()
    publish_problems(settings, run.started)


@contextmanager
def reporting_failure(settings: Settings, kind: RunKind) -> Iterator[None]:
    """Also for what a command does before its flow starts. A failure that passes through two of these counts once."""
    started = time.time()
    try:
        yield
    except Exception as error:
        if not getattr(error, "reported", False):
            vars(error)["reported"] = True
            _report(settings, kind, error, started)
        raise


def _begin(settings: Settings, kind: RunKind, stack: ExitStack) -> bool:
    """True if an earlier run turns out to have been killed."""
    name = f"run-{uuid4().hex}"
    stack.enter_context(FileLock(lock_file(settings, name)))
    stack.callback(_end, settings, name)
    with editing_health(settings) as journal:
        health, known = journal.health, len(journal.health.problems)
        health.running[name] = kind
        health.runs.setdefault(kind, {})["active_at"] = time.time()
        if kind == "detect" and health.rows_at is None:
            health.rows_at = time.time()
        check_killed_runs(journal)
    return len(health.problems) > known


def _end(settings: Settings, name: str) -> None:
    with suppress(OSError), editing_health(settings) as journal:
        journal.health.running.pop(name, None)


def _report(settings: Settings, kind: RunKind, error: Exception, started: float) -> None:
    """An outage that several runs and checks meet is one problem, even if it ends while a run is failing."""
    subject: Subject = "ledger" if isinstance(error, LedgerError) and not _ledger_opens(settings) else kind
    headline = "No run can do its work." if subject == "ledger" else f"{RUN_NAMES[kind]} failed."
    reason = f"{headline} {describe_error(error)}"
    try:
        with editing_health(settings) as journal:
            health = journal.health
            times = health.runs.setdefault(kind, {})
            times["active_at"] = times["ended_at"] = time.time()
            outage_is_told = "ledger" in health.problems or (subject == kind and health.resumed_at > started)
            if isinstance(error, SourceMissingError):
                run_checks(journal)
            elif not (isinstance(error, LedgerError) and outage_is_told):
                journal.open(subject, reason)
    except OSError:
        _post_unrecorded(settings, subject, reason)
    else:
        publish_problems(settings, started)


def _ledger_opens(settings: Settings) -> bool:
    try:
        Ledger(settings)
    except (CppcoadError, OSError):
        return False
    return True


def _post_unrecorded(settings: Settings, subject: Subject, reason: str) -> None:
    """A full disk keeps no note of what was sent. So each run sends it, under an id that lasts for the hour."""
    with suppress(CppcoadError, OSError):
        journal = Journal(settings)
        if subject in journal.health.problems or not settings.alerts.webhook or "failure" not in settings.alerts.events:
            return
        journal.open(subject, reason)
        notice = journal.health.notices[-1]
        notice["problem"]["id"] = digest_of([str(settings.stream_home), subject, time.time() // 3600])[:32]
        post(settings, alert_of_notice(settings.stream, notice))


def check_and_alert(settings: Settings, since: float, alerts: Step | None = None) -> None:
    """Record what no run reports, and send every alert that waits. The ledger may be down."""
    with suppress(OSError), editing_health(settings) as journal:
        run_checks(journal)
    # Someone who looks without the webhook's setting must not empty its queue.
    if settings.alerts.webhook:
        publish_alerts_or_problems(settings, since, alerts)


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
