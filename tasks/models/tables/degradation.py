"""Under `checks.on_failure: degrade`: which rows lose their guarantee and why, and what fills their gaps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.model.explain import explain
from cppcoad.model.model import Model
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.features import Rows
from cppcoad.rows.neighbours import fill_from_neighbours
from data_checks.missingness import Check, CheckReport, contexts_with_fewer_gaps, count_missing
from data_checks.reading import Table
from data_checks.reading.values.cells import quote
from tasks.ledger.decisions.annotations import row_notes, with_notes
from tasks.ledger.ledger import View
from tasks.ledger.pool import as_frame, context_rows_before
from tasks.models.deciding import Degradation, degrading_checks
from tasks.models.tables.version import TableVersion

_WHY_BLANK = {
    "missing_rates": "its rate of gaps in this batch is not that of the calibration rows",
    "mcar": "its gaps in this batch depend on another column",
}
_POOL_ROWS = 1000


def find_degradation(
    settings: Settings, table: Table, checks: CheckReport, version: TableVersion
) -> Degradation | None:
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


def _gaps(check: Check, table: Table, version: TableVersion) -> Iterator[tuple[str, pd.Series]]:
    for name in check.columns:
        yield (
            name,
            _where(table.frame[name].isna().to_numpy(), f"{quote(name)} is blank, and {_WHY_BLANK[check.name]}."),
        )
    if check.name != "missing_rates":
        return
    # Where gaps have become rarer, it is the rows with a value that the calibration rows do not stand for.
    contexts = version.model.contexts(table.frame).row_names()
    counts = count_missing(table.frame, version.model.features.kinds, contexts)
    for name in check.columns:
        fewer = contexts_with_fewer_gaps(counts, version.notes["missing"], name)
        why = f"{quote(name)} is missing less often in this batch than in the calibration rows."
        yield name, _where(pd.Series(contexts).isin(fewer).to_numpy(), why)


def _where(rows: np.ndarray, sentence: str) -> pd.Series:
    return pd.Series(sentence, pd.RangeIndex(len(rows)), dtype=object).where(rows)


class GapFiller:
    """Serves one batch, and reads each context's calibration rows once."""

    def __init__(self, view: View, version: TableVersion) -> None:
        self._view, self._version = view, version
        self._nominal: dict[str, Rows | None] = {}

    def inputs(self, frame: pd.DataFrame, degradation: Degradation) -> pd.DataFrame:
        """The rows to score and to store, with a note on each degraded one. So replay needs no filler."""
        model, filled = self._version.model, frame.copy()
        rows = frame[degradation.rows & frame.isna().any(axis=1).to_numpy()]
        for key, positions in model.contexts(rows).groups().items():
            if (nominal := self._nominal_rows(key) or self._nominal_rows(POOLED)) is None:
                continue
            for name, values in fill_from_neighbours(model.features, rows.iloc[positions], nominal):
                # A value in the context's own column would move the row to another context.
                if len(values) and name != model.context_spec.column:
                    filled.loc[values.index, name] = values
        return with_notes(filled, *degradation.notes(frame.isna() & filled.notna()))

    def _nominal_rows(self, key: str) -> Rows | None:
        if key not in self._nominal:
            inputs, features = self._version.inputs, self._version.model.features
            rows = context_rows_before(self._view, inputs.signature, key, self._view.state.pool_size, _POOL_ROWS)
            self._nominal[key] = features.prepare(as_frame(rows, inputs)) if rows else None
        return self._nominal[key]


def explain_inputs(model: Model, inputs: pd.DataFrame, per_context: bool) -> list[list[Reason]]:
    """`explain` for stored inputs. A value that was filled in was never measured, so it is no reason."""
    explained = zip(explain(model, inputs, per_context), row_notes(inputs), strict=True)
    return [
        [reason for reason in reasons if note is None or reason["feature"] not in note["filled"]]
        for reasons, note in explained
    ]
