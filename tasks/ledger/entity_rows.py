"""The decisions of a few entities. No index has the entity, so the cost is that of the steps asked for."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pandas as pd
import sqlalchemy as sa

from cppcoad.names import fold
from tasks.ledger.ledger import View
from tasks.ledger.tables import decisions

_COLUMNS = ["step", "entity", "context", "time", "incident"]
_fold = lru_cache(maxsize=2**16)(fold)


def rows_of_entities(view: View, keys: Collection[str], first_step: int, last_step: int) -> pd.DataFrame:
    """Those that have a time, by step. Entities and contexts are folded, and the key of no entity is empty.

    `time` is in microseconds, and `incident` is 0 for a row that did not alarm.
    """
    steps = decisions.c.step.between(first_step, last_step)
    stored = view.connection.scalars(view.rows(decisions, "entity").where(steps).distinct()).all()
    # Each batch may spell an entity in its own way, and SQL cannot fold.
    spellings = [form for form, key in _keys(view, stored).items() if key in keys]
    chosen: sa.ColumnElement[bool] = decisions.c.entity.in_([form for form in spellings if form is not None])
    if None in spellings:
        chosen |= decisions.c.entity.is_(None)
    query = view.rows(decisions, *_COLUMNS[:-1], sa.func.coalesce(decisions.c.incident, 0))
    query = query.where(steps, chosen, decisions.c.time.is_not(None)).order_by(decisions.c.step)
    rows = pd.DataFrame(view.connection.execute(query).all() if spellings else [], columns=_COLUMNS, dtype=object)
    for name in ("entity", "context"):
        folded = _keys(view, set(rows[name]))
        rows[name] = [folded[form] for form in rows[name]]
    rows["time"] = np.array([time.removesuffix("Z") for time in rows["time"]], dtype="datetime64[us]").view(np.int64)
    return rows.astype({"step": np.int64, "incident": np.int64}).set_index("step")


def _keys(view: View, stored: Collection[str | None]) -> dict[str | None, str]:
    texts = view.texts.restore(stored, copied=True)
    return {form: "" if form is None else _fold(texts.get(form, form)) for form in stored}
