"""Under `checks.on_failure: degrade`: which rows of a chunk lose their guarantee, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from configs.settings import Settings
from data_checks.missingness import Check, CheckReport, contexts_with_fewer_gaps, count_missing
from data_checks.reading import Table
from data_checks.reading.values.cells import quote
from tasks.ledger.decisions.row_notes import RowNote
from tasks.models.versions import Version

_MOST_REASONS = 8
_WHY_BLANK = {
    "missing_rates": "its rate of gaps in this batch is not that of the calibration rows",
    "mcar": "its gaps in this batch depend on another column",
}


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


def degrading_checks(settings: Settings, checks: CheckReport) -> tuple[Check, ...]:
    """The failures that `degrade` answers.

    `missing.mcar: warn` accepts gaps that depend on other columns, as the guarantee does. The guarantee does not
    survive a change in their rate.
    """
    names = ["missing_rates", "mcar"] if settings.missing.mcar == "enforce" else ["missing_rates"]
    failed = {check.name: check for check in checks.checks if not check.passed and check.severity is None}
    return tuple(failed[name] for name in names if name in failed)


def find_degradation(settings: Settings, table: Table, checks: CheckReport, version: Version) -> Degradation | None:
    """None if every row keeps its guarantee. The label and the time take no part in a decision, so cost none."""
    if settings.checks.on_failure != "degrade":
        return None
    failed = degrading_checks(settings, checks)
    reasons: dict[str, pd.Series] = {}
    for name, found in (*_unread(table), *(each for check in failed for each in _gaps(check, table, version))):
        if found.notna().any():
            reasons[name] = reasons[name].fillna(found) if name in reasons else found
    return Degradation(pd.DataFrame(reasons), failed) if reasons else None


def _unread(table: Table) -> Iterator[tuple[str, pd.Series]]:
    if table.unread is None:
        return
    for name in table.unread.absent:
        yield name, _where(np.ones(len(table), dtype=bool), f"{quote(name)} is absent from its batch.")
    for name, texts in table.unread.cells.items():
        if name in table.frame:
            said = {
                text: f"{quote(name)} held {quote(text)}, which cannot be read." for text in texts.dropna().unique()
            }
            yield name, texts.map(said).astype(object)


def _gaps(check: Check, table: Table, version: Version) -> Iterator[tuple[str, pd.Series]]:
    for name in check.columns:
        yield (
            name,
            _where(table.frame[name].isna().to_numpy(), f"{quote(name)} is blank, and {_WHY_BLANK[check.name]}."),
        )
    if check.name != "missing_rates":
        return
    # Where gaps have become rarer, it is the rows with a value that the calibration rows do not stand for.
    contexts = version.table_model.contexts(table.frame).row_names()
    counts = count_missing(table.frame, version.table_model.features.kinds, contexts)
    for name in check.columns:
        fewer = contexts_with_fewer_gaps(counts, version.notes["missing"], name)
        why = f"{quote(name)} is missing less often in this batch than in the calibration rows."
        yield name, _where(pd.Series(contexts).isin(fewer).to_numpy(), why)


def _where(rows: np.ndarray, sentence: str) -> pd.Series:
    return pd.Series(sentence, pd.RangeIndex(len(rows)), dtype=object).where(rows)


def _first_few(reasons: list[str]) -> list[str]:
    more = len(reasons) - _MOST_REASONS
    return reasons if more <= 1 else [*reasons[:_MOST_REASONS], f"{more:,} more columns are at fault."]
