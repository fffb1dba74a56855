"""What became of a batch, as `detect --json` shows it."""

from collections.abc import Iterable
from typing import Literal, TypedDict

from cppcoad.errors import InputError
from tasks.ledger.records.stream import BatchSummary, QuarantineRecord, WaitingRecord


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


def require_none_held(outcomes: Iterable[BatchOutcome]) -> None:
    """Raise `InputError`, with each cause and cure, if a batch is quarantined or left waiting."""
    lines = []
    for batch in outcomes:
        if batch["outcome"] == "waiting":
            cure = " Add them with `cppcoad add-nominal FILE`, then run `cppcoad detect`." if batch["needed"] else ""
            lines.append(f"{batch['name']} is waiting. {batch['reason']}{cure}")
        elif batch["outcome"] == "quarantined":
            lines.append(f"{batch['name']} is quarantined. {batch['reason']}")
            lines.append(f"Its copy is {batch['file']}; `cppcoad resend` sends that again.")
    if lines:
        raise InputError("\n".join(lines))
