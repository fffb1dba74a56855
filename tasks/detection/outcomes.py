"""What became of a batch, as `detect --json` shows it."""

from typing import Literal, TypedDict

from tasks.ledger.stream_records import BatchSummary, QuarantineRecord, WaitingRecord


class Decided(BatchSummary):
    outcome: Literal["decided"]


class Duplicate(TypedDict):
    """The same file was decided before, as batch `number`."""

    name: str
    outcome: Literal["duplicate"]
    number: int
    decided_at: str


class Waiting(WaitingRecord):
    outcome: Literal["waiting"]


class Quarantined(QuarantineRecord):
    outcome: Literal["quarantined"]


BatchOutcome = Decided | Duplicate | Waiting | Quarantined
