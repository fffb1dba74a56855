"""A row as it is put to a reviewer, and the open alarms and spot checks in that form."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, Literal, TypedDict

import pandas as pd

from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import EVERYTHING
from tasks.ledger.decisions.annotations import row_notes, without_bands, without_notes
from tasks.ledger.decisions.chunks import has_inputs, inputs_at, steps_by_chunk, stored_reasons
from tasks.ledger.decisions.lookups import labels_by_id
from tasks.ledger.ledger import View
from tasks.ledger.verdicts import DecidedRow, decided_rows
from tasks.models.kinds import kind_of
from tasks.models.loading import load_version
from tasks.models.protocol import Version
from tasks.models.tables.learning import step_id

_FOR_LOW_POOL = " The pool is low, and takes it if it is nominal."
ItemKind = Literal["history", "alarm", "spot check"]
Cells = dict[str, float | str | None]

_WHY: dict[ItemKind, str] = {
    "alarm": "It alarmed, and was drawn at random. Such rows measure the false share.",
    "spot check": "It was drawn at random, whatever its score. Such rows show what the alarms miss.",
}


class RowValues(TypedDict):
    features: Cells
    usual: dict[str, list[float] | str]
    """Where it is known: a number's 5% and 95% points, or a category's commonest value."""
    reasons: list[Reason]


class ReviewItem(RowValues):
    id: str
    """What `cppcoad label` takes."""
    kind: ItemKind
    why: str
    step: int | None
    context: str | None
    entity: str | None
    time: str | None


def decided_items(
    settings: Settings, view: View, kinds: Mapping[int, ItemKind], is_low: bool, with_values: bool
) -> dict[int, ReviewItem]:
    """By step. A spot check shows no reasons, which would tell the reviewer what the detector made of it."""
    rows = list(decided_rows(view, list(kinds)))
    latest = labels_by_id(view, [row.id for row in rows if row.id is not None])
    values = row_values(settings, view, rows if with_values else [], [step for step in kinds if kinds[step] == "alarm"])

    def id_of(row: DecidedRow) -> str:
        if settings.data.id is None:
            return str(row.step)
        return row.id if row.id is not None and latest[row.id].step == row.step else step_id(row.step)

    return {
        row.step: {
            "id": id_of(row),
            "kind": kinds[row.step],
            "why": _WHY[kinds[row.step]] + (_FOR_LOW_POOL if is_low and kinds[row.step] == "spot check" else ""),
            "step": row.step,
            "context": None if row.context == EVERYTHING else row.context,
            "entity": row.entity,
            "time": row.time,
            **values.get(row.step, RowValues(features={}, usual={}, reasons=[])),
        }
        for row in rows
    }


def values_at(settings: Settings, view: View, step: int, with_reasons: bool = False) -> RowValues:
    if not (rows := list(decided_rows(view, [step]))):
        raise InputError(f"There is no step {step:,}; the stream has {view.state.step:,}.")
    if not has_inputs(view, step):
        return RowValues(features={}, usual={}, reasons=[])
    return row_values(settings, view, rows, [step] if with_reasons else [])[step]


def row_values(
    settings: Settings, view: View, rows: Sequence[DecidedRow], explained: Collection[int]
) -> dict[int, RowValues]:
    """By step. A value that was filled in was never measured, so it shows as missing."""
    contexts, load = {row.step: row.context for row in rows}, cache(partial(_load, settings, view))
    reasons, values = stored_reasons(view, sorted(contexts.keys() & explained)), dict[int, RowValues]()
    for chunk, steps in steps_by_chunk(view, sorted(contexts)):
        inputs = without_notes(stored := inputs_at(view, chunk, steps))
        names = list(without_bands(inputs))
        for step, cells, note in zip(steps, cells_of(inputs), row_notes(stored), strict=True):
            values[step] = {
                "features": {name: None if note and name in note["filled"] else cells[name] for name in names},
                "usual": kind_of(chunk.body).usual(chunk.body, contexts[step], cells, load),
                "reasons": reasons.get(step, []),
            }
    return values


def _load(settings: Settings, view: View, number: int) -> Version[Any] | None:
    """A verdict needs no model, so a row is shown without it if its own cannot be loaded."""
    with suppress(CppcoadError):
        return load_version(settings, view, number)
    return None


def cells_of(frame: pd.DataFrame) -> list[Cells]:
    """JSON has no infinity, so that is text."""
    return [
        {
            str(name): None if pd.isna(cell) else str(cell) if cell in (math.inf, -math.inf) else cell
            for name, cell in row
        }
        for row in map(dict.items, frame.to_dict("records"))
    ]
