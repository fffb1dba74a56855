"""The problems that no run reports, since they are the absence of something: a process, a run, an inbox or rows."""

import fcntl
import time
from pathlib import Path
from typing import get_args

from configs.settings import interval_seconds
from tasks.ledger.wording.phrases import count_of
from tasks.ledger.wording.times import describe_duration, describe_moment
from tasks.operations.journal import SUBJECTS, Job, Journal, RunKind, Subject, lock_file
from tasks.sources.protocol import SourceMissingError, SourceRole
from tasks.sources.registry import open_source

RUN_NAMES: dict[RunKind, str] = {
    "detect": "Detection",
    "detect_files": "Detection",
    "retrain": "Retraining",
    "archive": "Archiving",
}
_LATE: dict[Job, Subject] = {"detect": "detect_late", "retrain": "retrain_late", "archive": "archive_late"}


def run_checks(journal: Journal) -> list[float] | None:
    """Open and clear these problems. Returns when each file that waits in the stream's source came, if it tells."""
    now = time.time()
    check_killed_runs(journal)
    _check_schedules(journal, now)
    _check_source(journal, "nominal", "nominal_inbox")
    arrivals = _check_source(journal, "stream", "inbox")
    if not any(SUBJECTS[subject].stops_detection for subject in journal.health.problems):
        _check_backlog(journal, arrivals or [], now)
        _check_quiet(journal, bool(arrivals), now)
    return arrivals


def check_killed_runs(journal: Journal) -> None:
    health = journal.health
    for name, kind in list(health.running.items()):
        if not _is_locked(lock_file(journal.settings, name)):
            del health.running[name]
            health.runs.setdefault(kind, {})["ended_at"] = time.time()
            cause = "most often for lack of memory, or by a power cut. The next run takes up its work."
            journal.open(kind, f"{RUN_NAMES[kind]} failed: its process was killed, {cause}")


def _check_schedules(journal: Journal, now: float) -> None:
    settings, health, scheduling = journal.settings, journal.health, journal.health.scheduling
    if not _is_locked(lock_file(settings, "serve")):
        journal.clear("settings")  # Only `serve` can find them broken, and these have loaded.
        if scheduling and not scheduling["work_pool"] and settings.schedule.detect and "serve" not in health.problems:
            journal.open("serve", not_serving("is not running"))
    if settings.schedule.detect is None:
        journal.clear("serve")
    if scheduling is None or health.problems.keys() & {"serve", "settings"}:
        return
    for job in get_args(Job):
        period, grace = scheduling["periods"].get(job), _seconds(settings.alerts.late_after)
        last = max(scheduling["since"], health.runs.get(job, {}).get("active_at", 0))
        late = period is not None and getattr(settings.schedule, job) and now - last > period + grace
        reason = (
            f"{RUN_NAMES[job]} is overdue: no run has got anywhere since {describe_moment(last)}. Look in Prefect "
            "for a run that hangs or a schedule that is paused. If runs do take this long, raise alerts.late_after."
        )
        journal.set(_LATE[job], reason if late else None)


def not_serving(what_happened: str) -> str:
    return (
        f"`cppcoad serve` {what_happened}, so nothing is decided. Start it again, or set schedule.detect to null if "
        "detection is started in another way."
    )


def _check_source(journal: Journal, role: SourceRole, subject: Subject) -> list[float] | None:
    source = open_source(journal.settings, role)
    try:
        arrivals = source.arrivals() if source else None
    except SourceMissingError as error:
        journal.open(subject, str(error))
        return None
    journal.clear(subject)
    return arrivals


def _check_backlog(journal: Journal, arrivals: list[float], now: float) -> None:
    health, scheduling = journal.health, journal.health.scheduling
    limit = _seconds(journal.settings.alerts.late_after) + (scheduling["periods"].get("detect", 0) if scheduling else 0)
    if not arrivals or now - min(arrivals) <= limit:
        journal.clear("backlog")
    # After an outage, detection gets as long again to catch up.
    elif now - health.resumed_at > limit:
        journal.open(
            "backlog",
            f"The inbox holds {count_of(len(arrivals), 'file')}, the oldest since {describe_moment(min(arrivals))}. "
            "Detection is not run, cannot keep up, or cannot take them. `cppcoad detect` shows which.",
        )


def _check_quiet(journal: Journal, files_wait: bool, now: float) -> None:
    settings, health = journal.settings, journal.health
    limit = _seconds(settings.alerts.quiet_after)
    if health.rows_at is None or settings.sources.stream.kind is None or now - health.rows_at <= limit:
        journal.clear("quiet")
    # Only a run since the last outage can tell that the source has nothing.
    elif not files_wait and health.runs.get("detect", {}).get("succeeded_at", 0) >= health.resumed_at:
        journal.open(
            "quiet",
            f"No rows have come for over {describe_duration(limit)}, since {describe_moment(health.rows_at)}. "
            "Check what feeds sources.stream. If such pauses are normal, raise alerts.quiet_after.",
        )


def _seconds(duration: str | None) -> float:
    return interval_seconds(duration or "") or float("inf")


def _is_locked(path: Path) -> bool:
    """Whether a living process holds this file's lock. A shared lock leaves others free to ask the same."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
