"""What passes between detection or replay and the kind of model that decides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.model.model import Model, Scored
from cppcoad.reasons import Reason
from cppcoad.review.holding import Traits
from cppcoad.rows.contexts import Contexts
from cppcoad.stream.engine import Decisions
from data_checks.missingness.report import Check, CheckReport
from data_checks.reading.table import Table
from tasks.ledger.decisions.annotations import RowNote
from tasks.ledger.ledger import Writer
from tasks.ledger.records.chain import Record
from tasks.ledger.records.stream import BatchSummary, ChunkMethod, ChunkRecord

Score = Callable[[Model, pd.DataFrame, bool], Scored]
_MOST_REASONS = 8


class InvalidBatchError(InputError):
    """The batch itself is at fault, so it goes to quarantine and later batches go on."""


class Replayed(NamedTuple):
    decisions: Decisions
    contexts: Contexts
    guarantee: str
    traits: Traits


@dataclass(frozen=True)
class Degradation:
    reasons: pd.DataFrame
    """A row for each of the chunk's, and a column for each at fault: a sentence where it concerns the row, or NaN."""
    checks: tuple[Check, ...]

    @cached_property
    def rows(self) -> np.ndarray:
        return self.reasons.notna().any(axis=1).to_numpy()

    def notes(self, filled: pd.DataFrame) -> tuple[np.ndarray, list[RowNote]]:
        """Each row's place among the distinct notes, or -1. `filled` marks the cells that got a value."""
        filled = filled.loc[:, filled.any()]
        parts = [pd.factorize(column)[0] for _, column in self.reasons.items()]
        rows, codes = np.flatnonzero(self.rows), np.full(len(filled), -1)
        patterns = np.column_stack([*parts, filled.to_numpy(dtype=bool)])[rows]
        _, first, codes[rows] = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
        examples = zip(self.reasons.iloc[rows[first]].to_numpy(), filled.iloc[rows[first]].to_numpy(bool), strict=True)
        return codes, [
            {"reasons": _first_few([each for each in why if pd.notna(each)]), "filled": filled.columns[cells].tolist()}
            for why, cells in examples
        ]


@dataclass(frozen=True)
class Chunk:
    number: int
    table: Table
    checks: CheckReport
    degradation: Degradation | None = None
    scored: Scored | None = None
    contents: np.ndarray | None = None
    """A hash of each row's time and values, where rows have ids."""
    is_last: bool = True
    """Of those of its batch that are decided."""


@dataclass(frozen=True)
class DecidedChunk:
    decisions: Decisions
    contexts: Contexts
    inputs: pd.DataFrame
    """What the ledger keeps of the rows."""
    drifting: np.ndarray
    explain: Callable[[np.ndarray], list[list[Reason]]]
    method: ChunkMethod
    traits: Traits


class Decider(Protocol):
    """Serves one batch, and moves the stream's state on."""

    method: str
    guarantee: str
    explained: int
    """How many alarms of a batch, and as many incidents, get their reasons stored."""
    needed_columns: list[str]
    """Those in which a gap can cost a row its guarantee."""

    def begin(self, writer: Writer) -> None: ...

    def arrange(self, tables: Iterator[Table]) -> Iterator[Table]:
        """A batch's rows, in the order in which to decide them. It runs in the thread of `prepare`."""

    def prepare(self, number: int, table: Table, level: float) -> Chunk:
        """Check these rows at this level of significance. It runs in another thread, and must touch no store."""

    def decide(self, chunk: Chunk, summary: BatchSummary) -> DecidedChunk: ...

    def knows(self, context: str) -> bool: ...

    def finish(self) -> None:
        """Write what has not been written yet. The batch's record comes next."""

    def abandon(self, writer: Writer) -> None:
        """The batch has failed. Write what must be kept all the same, in this new transaction."""

    def acknowledge(self) -> None:
        """Either transaction is committed."""


class Replayer(Protocol):
    """Decides one kind's chunks again, in their order."""

    def lead(self, earlier: list[Record[object]], chunk: Record[ChunkRecord]) -> None:
        """Leave in `earlier` the records that must be replayed to know the state after this chunk."""

    def can_run(self, chunk: ChunkRecord) -> bool: ...

    def decide(self, chunk: Record[ChunkRecord], inputs: pd.DataFrame, times: np.ndarray) -> Replayed: ...

    def reset(self, new_epoch: bool = False) -> None:
        """An epoch begins, or else a chunk could not be decided."""

    def pasts_at(self, seq: int) -> dict[tuple[str, str], bytes]:
        """What must be kept to replay from this record on without earlier inputs, by scope and entity."""


def degrading_checks(settings: Settings, checks: CheckReport) -> tuple[Check, ...]:
    """The failures that `degrade` answers.

    `missing.mcar: warn` accepts gaps that depend on other columns, as the guarantee does. The guarantee does not
    survive a change in their rate.
    """
    names = ["missing_rates", "mcar"] if settings.missing.mcar == "enforce" else ["missing_rates"]
    failed = {check.name: check for check in checks.checks if not check.passed and check.severity is None}
    return tuple(failed[name] for name in names if name in failed)


def _first_few(reasons: list[str]) -> list[str]:
    more = len(reasons) - _MOST_REASONS
    return reasons if more <= 1 else [*reasons[:_MOST_REASONS], f"{more:,} more columns are at fault."]
