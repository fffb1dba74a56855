"""The decisions of a few entities. No index has the entity, so the cost is that of the steps asked for."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from cppcoad.names import fold
from tasks.ledger.ledger import View

Columns = dict[str, np.ndarray]
_fold = lru_cache(maxsize=2**16)(fold)
_IN_BLOCK = "FROM decisions WHERE stream_id = :stream AND step BETWEEN :first AND :last"
_ENTITIES = sa.text(f"SELECT DISTINCT entity {_IN_BLOCK}")
_ROWS = sa.text(
    f"SELECT step, entity, context, time, coalesce(incident, 0) {_IN_BLOCK} AND time IS NOT NULL "
    "AND (entity IN :spellings OR (:or_none AND entity IS NULL)) ORDER BY step"
).bindparams(sa.bindparam("spellings", expanding=True, type_=sa.Text))


def spellings_of(view: View, keys: Collection[str], steps: range) -> dict[str | None, str]:
    """The key of each form in which these steps hold one of the entities. SQL cannot fold. No entity's key is empty."""
    stored = view.connection.scalars(_ENTITIES, _bounds(view, steps)).all()
    return {form: key for form, key in _keys(view, stored).items() if key in keys}


def rows_of_entities(view: View, keys: Collection[str], spellings: Collection[str | None], steps: range) -> Columns:
    """Those that have a time, by step, with entities and contexts folded.

    `spellings` are those of the `keys` in the live ledger. `time` is in microseconds, and `incident` is 0 for a row
    that did not alarm.
    """
    rows: Sequence[Any] = []
    if spellings:
        chosen = {"spellings": [form for form in spellings if form is not None], "or_none": None in spellings}
        with view.connection.execute(_ROWS, _bounds(view, steps) | chosen) as result:
            rows = result.cursor.fetchall()
    folded = _keys(view, {form for row in rows for form in row[1:3]})
    rows = [*_archived(view, keys, steps), *((row[0], folded[row[1]], folded[row[2]], *row[3:]) for row in rows)]
    found, entities, contexts, times, incidents = zip(*rows, strict=True) if rows else [()] * 5
    return {
        "step": np.array(found, dtype=np.int64),
        "entity": np.array(entities, dtype=object),
        "context": np.array(contexts, dtype=object),
        "time": np.array([time.removesuffix("Z") for time in times], dtype="datetime64[us]").view(np.int64),
        "incident": np.array(incidents, dtype=np.int64),
    }


def _archived(view: View, keys: Collection[str], steps: range) -> Iterator[tuple[int, str, str, str, int]]:
    for rows in view.archive.decisions(steps, ["step", "entity", "context", "time", "incident"]):
        names = [name for name in rows["entity"].unique().to_pylist() if _fold(name or "") in keys]
        own = rows.filter(pc.and_(pc.is_in(rows["entity"], pa.array(names, pa.string())), rows["time"].is_valid()))
        for step, entity, context, time, incident in zip(*own.to_pydict().values(), strict=True):
            yield step, _fold(entity or ""), _fold(context), time, incident or 0


def _bounds(view: View, steps: range) -> dict[str, Any]:
    return {"stream": view.stream_id, "first": steps.start, "last": steps.stop - 1}


def _keys(view: View, stored: Collection[str | None]) -> dict[str | None, str]:
    texts = view.texts.restore(stored, copied=True)
    return {form: "" if form is None else _fold(texts.get(form, form)) for form in stored}
