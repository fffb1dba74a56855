"""What can be wrong. A problem is announced once when it opens, and once when it clears."""

from typing import Literal, NamedTuple, TypedDict

ProblemEvent = Literal["failure", "silence"]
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
]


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
