"""What can be wrong, and the versioned file that holds what is. A problem is announced as it opens and clears.

It is not in the ledger, since it must outlast the ledger's outages, and an outage must leave no trace in the chain.
"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypedDict
from uuid import uuid4

from filelock import FileLock

from configs.loading import without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.base.files import write_atomically
from tasks.ledger.records.chain import Head, head_file, read_head
from tasks.ledger.wording.times import describe_moment

ProblemEvent = Literal["failure", "silence", "false_share"]
Subject = Literal[
    "detect",
    "detect_files",
    "retrain",
    "archive",
    "ledger",
    "inbox",
    "nominal_inbox",
    "settings",
    "mlflow",
    "webhook",
    "set_aside",
    "serve",
    "detect_late",
    "retrain_late",
    "archive_late",
    "backlog",
    "quiet",
    "false_share",
]
FORMAT = 1
Job = Literal["detect", "retrain", "archive"]
RunKind = Literal[Job, "detect_files"]
"""A run on named files proves nothing about the source or the schedule, so it is kept apart."""
_MOST_NOTICES = 500
_LONGEST_REASON = 1500


class SubjectKind(NamedTuple):
    event: ProblemEvent
    cleared: str
    stops_detection: bool = False
    """While it is open, files are bound to pile up and no rows to come, which is then no further news."""


SUBJECTS: dict[Subject, SubjectKind] = {
    "detect": SubjectKind("failure", "Detection works again.", stops_detection=True),
    "detect_files": SubjectKind("failure", "Detection has run again. Send the files of the failed run once more."),
    "retrain": SubjectKind("failure", "Retraining works again."),
    "archive": SubjectKind("failure", "Archiving works again."),
    "ledger": SubjectKind("failure", "The ledger answers again.", stops_detection=True),
    "inbox": SubjectKind("failure", "The inbox is back.", stops_detection=True),
    "nominal_inbox": SubjectKind("failure", "The inbox of nominal rows is back."),
    "settings": SubjectKind("failure", "The settings can be read again.", stops_detection=True),
    "mlflow": SubjectKind("failure", "MLflow has caught up with the ledger."),
    "webhook": SubjectKind("failure", "The webhook takes messages again."),
    "set_aside": SubjectKind("failure", "No alert is set aside any more."),
    "serve": SubjectKind("silence", "The schedules run again.", stops_detection=True),
    "detect_late": SubjectKind("silence", "Detection runs on time again.", stops_detection=True),
    "retrain_late": SubjectKind("silence", "Retraining runs on time again."),
    "archive_late": SubjectKind("silence", "Archiving runs on time again."),
    "backlog": SubjectKind("silence", "No file is overdue in the inbox any more."),
    "quiet": SubjectKind("silence", "Rows are coming again."),
    "false_share": SubjectKind("false_share", "The latest verdicts meet the target for the false share."),
}


class Problem(TypedDict):
    id: str
    subject: Subject
    event: ProblemEvent
    since: str
    reason: str


class Notice(TypedDict):
    """A problem's opening or clearing, which the webhook has yet to hear of."""

    problem: Problem
    state: Literal["open", "cleared"]
    at: str
    ledger_head: str


class RunTimes(TypedDict, total=False):
    """In seconds since 1970, as are all times that are numbers here."""

    active_at: float
    """When a run last started, finished a batch or ended."""
    ended_at: float
    succeeded_at: float


class Scheduling(TypedDict):
    since: float
    periods: dict[Job, float]
    """The longest time from one run to the next, in seconds."""
    work_pool: str | None


class WebhookState(TypedDict, total=False):
    failed_at: float
    failed_tries: int
    not_before: float
    settled: list[str]
    """The ids of the last messages that were accepted or set aside, which the ledger's cursor may not have passed."""


@dataclass
class Health:
    format: int = FORMAT
    problems: dict[Subject, Problem] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    runs: dict[RunKind, RunTimes] = field(default_factory=dict)
    running: dict[str, RunKind] = field(default_factory=dict)
    """By the name of the lock that each run holds."""
    scheduling: Scheduling | None = None
    rows_at: float | None = None
    """When rows last came, or else when the source was first read."""
    resumed_at: float = 0
    """When a problem that stops detection last cleared."""
    webhook: WebhookState = field(default_factory=WebhookState)


class Journal:
    """Changes to `health`, with a notice for each problem that opens or clears."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.health = settings, read_health(settings)

    def open(self, subject: Subject, reason: str, since: str | None = None) -> None:
        """A problem that is open already only gets the newer reason."""
        reason = without_secrets(reason)[:_LONGEST_REASON]
        if problem := self.health.problems.get(subject):
            problem["reason"] = reason
            return
        event, since = SUBJECTS[subject].event, since or describe_moment(time.time())
        problem = Problem(id=uuid4().hex, subject=subject, event=event, since=since, reason=reason)
        self.health.problems[subject] = problem
        self._announce(problem, "open")

    def clear(self, subject: Subject) -> None:
        if problem := self.health.problems.pop(subject, None):
            self._announce(problem, "cleared")
            if SUBJECTS[subject].stops_detection:
                self.health.resumed_at = time.time()

    def set(self, subject: Subject, reason: str | None, since: str | None = None) -> None:
        if reason is None:
            self.clear(subject)
        else:
            self.open(subject, reason, since)

    def _announce(self, problem: Problem, state: Literal["open", "cleared"]) -> None:
        try:
            head = read_head(head_file(self.settings))
        except OSError:
            head = None
        at = describe_moment(time.time())
        notice = Notice(problem=problem.copy(), state=state, at=at, ledger_head=str(head or Head()))
        self.health.notices = [*self.health.notices, notice][-_MOST_NOTICES:]


def read_health(settings: Settings) -> Health:
    """A file that is lost or damaged starts afresh: whatever is still wrong is found again."""
    try:
        values = json.loads(_file(settings).read_bytes())
        if values["format"] > FORMAT:
            raise CppcoadError(f"{_file(settings)} comes from a newer cppcoad. Upgrade cppcoad.")
        return Health(**values)
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError, KeyError):
        return Health()


@contextmanager
def editing_health(settings: Settings) -> Iterator[Journal]:
    """One editor at a time. Raises `OSError` if the workspace cannot be written to."""
    with FileLock(lock_file(settings, "health")):
        journal = Journal(settings)
        before = asdict(journal.health)
        yield journal
        if (after := asdict(journal.health)) != before:
            write_atomically(_file(settings), json.dumps(after, indent=1).encode())
            for name in before["running"].keys() - after["running"].keys():
                lock_file(settings, name).unlink(missing_ok=True)


def lock_file(settings: Settings, name: str) -> Path:
    return settings.stream_home / f"{name}.lock"


def _file(settings: Settings) -> Path:
    return settings.stream_home / "health.json"
