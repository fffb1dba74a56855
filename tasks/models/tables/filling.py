"""Filling the gaps of degraded rows from the calibration pool, and keeping those values out of their reasons."""

import pandas as pd

from cppcoad.model.explain import Reason, explain
from cppcoad.model.model import Model
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.features import Rows
from cppcoad.rows.neighbours import fill_from_neighbours
from tasks.ledger.decisions.row_notes import row_notes, with_notes
from tasks.ledger.ledger import View
from tasks.ledger.pool import as_frame, context_rows_before
from tasks.models.deciding import Degradation
from tasks.models.tables.version import TableVersion

_POOL_ROWS = 1000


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
