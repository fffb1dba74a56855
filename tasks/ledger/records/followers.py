"""The services that follow the ledger, and the cursor in which each notes how far it has got."""

from typing import Generic, TypedDict, TypeVar

Cursor = TypeVar("Cursor")


class Follower(str, Generic[Cursor]):
    """A follower's stored name. Its cursor is empty until it first moves."""


class AlertsCursor(TypedDict, total=False):
    seq: int
    """The last record that was dealt with."""


class MlflowCursor(TypedDict, total=False):
    seq: int
    project: str
    """The project's id, until the first model's record holds it."""
    name: str
    """Of the experiment and the registered model."""
    run_id: str
    step: int
    sums: list[float] | None
    """The decayed sums at `step`, from which the curves go on."""
    ended_at: float
    described: int
    verdicts: int


class ArchivingCursor(TypedDict, total=False):
    """Where the segment last written ends. After a kill the same files are written again, so none is left over."""

    seq: int


ALERTS = Follower[AlertsCursor]("alerts")
MLFLOW = Follower[MlflowCursor]("mlflow")
ARCHIVING = Follower[ArchivingCursor]("archiving")
