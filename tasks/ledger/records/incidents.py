"""Incidents as they are stored, and the bodies of the records that change them. Keys keep their spelling."""

from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from cppcoad.reasons import Reason

if TYPE_CHECKING:
    from cppcoad.stream.incidents import Involved, Outcome, Update


class StoredIncident(TypedDict):
    """The fields of `cppcoad.stream.incidents.Incident`. The optional ones are left out at their defaults."""

    number: int
    entity: str
    start: int
    end: int
    first_step: int
    last_step: int
    peak_step: int
    peak_time: int
    peak_score: float
    alarms: int
    is_open: bool
    reasons: list[Reason]
    held: NotRequired[int]
    kind: NotRequired[Literal["anomaly", "silence"]]
    outcome: NotRequired["Outcome"]
    note: NotRequired[str]
    last_alarm: NotRequired[int]
    metrics: NotRequired["list[Involved]"]
    told_again: NotRequired[int]
    updates: NotRequired["list[Update]"]


class IncidentCounts(TypedDict):
    first_new: int
    """Incidents from this number on opened in the batch."""
    opened: int
    closed: int
    held_back: NotRequired[int]
    """Of those that opened."""
    told_late: NotRequired[list[int]]
    """Those that were held back until this batch."""
    told_again: NotRequired[list[int]]
    """Those that are still open, and have grown much worse or gained a metric."""


class IncidentsRecord(IncidentCounts):
    """The incidents that a batch opened, extended or closed, or that a person changed after it."""

    batch: int
    rows: int
    digest: str


class ActionRecord(TypedDict):
    """A person's word on an incident or an entity. The changes to incidents are in the next record."""

    action: Literal["accept", "retire", "rename"]
    entity: str
    key: str
    who: str
    why: str
    model_version: int
    incident: NotRequired[int]
    series: NotRequired[list[tuple[str, str]]]
    """Of an accepted anomaly: the names and contexts of those whose level becomes the usual one."""
    to: NotRequired[str]
    moves_past: NotRequired[bool]


class IncidentStart(TypedDict):
    count: int
    """How many incidents the stream had had before the chunk."""
    gap: int
