"""Decided rows, read back from the ledger in the shape of history rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from data_checks.reading import Table
from tasks.base.inputs import Inputs
from tasks.ledger.decisions.chunks import has_inputs, steps_by_chunk
from tasks.ledger.decisions.row_notes import degraded_rows
from tasks.ledger.decisions.stored_inputs import inputs_at
from tasks.ledger.ledger import View
from tasks.ledger.verdicts.reviewed import decided_rows
from tasks.models.history.reading import DecidedTable


def step_id(step: int) -> str:
    return f"step:{step}"


def read_decided(view: View, steps: Sequence[int], inputs: Inputs, until: int | None = None) -> DecidedTable | None:
    """In the order of their steps, with their labels as of a record; None if no row is fit.

    A row that failed a check is left out. So is one that was decided on other columns, or whose inputs were dropped.
    """
    pieces = []
    for chunk, own in steps_by_chunk(view, sorted(step for step in steps if has_inputs(view, step))):
        stored = inputs_at(view, chunk, own).set_axis(own)
        if "series" not in chunk.body and _has_columns(stored, inputs):
            degraded = degraded_rows(stored)
            pieces.append((stored if degraded is None else stored[~degraded])[list(inputs.kinds)])
    if not sum(map(len, pieces)):
        return None
    frame = pd.concat(pieces)
    rows = list(decided_rows(view, frame.index.tolist(), until))
    ids = pd.Series([step_id(row.step) if row.id is None else row.id for row in rows], dtype="str")
    table = Table(frame.reset_index(drop=True), ids, labels=np.array([row.label for row in rows], dtype=float))
    return DecidedTable(table, frame.index.to_numpy(), np.array([row.alarm for row in rows], dtype=bool))


def _has_columns(stored: pd.DataFrame, inputs: Inputs) -> bool:
    return all(
        name in stored and pd.api.types.is_numeric_dtype(stored[name]) == (kind != "category")
        for name, kind in inputs.kinds.items()
    )
