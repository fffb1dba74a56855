"""The decisions of one entity, which an index finds without reading the others'. The archive has no such index."""

import json
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.names import fold, tidy
from cppcoad.rows.times import NO_TIME
from tasks.ledger.entities.incidents import newest_of_each_entity
from tasks.ledger.entities.keys import execute, using
from tasks.ledger.ledger import View

_fold = lru_cache(maxsize=2**16)(fold)
_ARCHIVED_BLOCK, _MOST_ARCHIVED = 50_000, 1_200_000
_RECENT_STEPS, _AT_AN_END, _ANY_AT_AN_END = 50_000, 100, 2000
_IS_CALLED = {
    "sqlite": "entity COLLATE NOCASE = :form",
    "postgresql": "lower(substr(entity, 1, 200)) = lower(substr(:form, 1, 200))",
}
"""As the index of each database has it."""
_COLUMNS = ["step", "entity", "context", "time", "incident", "guarantee"]


class EntityRow(NamedTuple):
    step: int
    context: str
    """Folded."""
    time: int
    incident: int
    """0 unless it alarmed."""
    is_judged: bool


def rows_of_entity(view: View, name: str | None, steps: range, count: int, backwards: bool = False) -> list[EntityRow]:
    """The first so many with a time, or the last, in the order of the search. Without a name, of any entity."""
    live = range(max(steps.start, view.archive.last_step + 1), steps.stop)
    archived = _archived(view, name, range(steps.start, min(steps.stop, view.archive.last_step + 1)), backwards)
    found = [] if backwards else list(islice(archived, count))
    found += _live(view, name, live, count - len(found), backwards)
    return found + list(islice(archived, count - len(found))) if backwards else found


def newest_time(view: View, name: str | None) -> int:
    """Of the live ledger, or NO_TIME. Rows that could be judged count first, since the others may be misdated."""
    return max(_times_at_end(view, name, backwards=True), default=NO_TIME)


def first_time(view: View, name: str | None) -> int:
    return min(_times_at_end(view, name, backwards=False), default=NO_TIME)


def recent_entities(view: View, steps: int = _RECENT_STEPS) -> dict[str, str]:
    """The names in the newest rows, by key."""
    query = "SELECT DISTINCT entity FROM decisions WHERE stream_id = :stream AND step > :after"
    stored = list(filter(None, execute(view, query, after=view.state.step - steps).scalars()))
    texts = view.texts.restore(stored, copied=True)
    return {_fold(name): name for name in (texts.get(form, form) for form in stored)}


def entity_names(view: View) -> dict[str, str]:
    """Those, and the ones that have had an incident."""
    named = (json.loads(body)["entity"] for body in newest_of_each_entity(view))
    return {_fold(name): name for name in named} | recent_entities(view)


def _times_at_end(view: View, name: str | None, backwards: bool) -> list[int]:
    # Most streams' rows all have a time or all lack one, and a search for none would read them all.
    last = view.state.step
    steps = (
        range(1, last + 1) if name else range(last - _ANY_AT_AN_END, last + 1) if backwards else range(_ANY_AT_AN_END)
    )
    rows = _live(view, name, steps, _AT_AN_END, backwards)
    return [row.time for row in rows if row.is_judged and backwards] or [row.time for row in rows]


def _live(view: View, name: str | None, steps: range, count: int, backwards: bool) -> list[EntityRow]:
    if not steps or count <= 0:
        return []
    source, own, forms = "decisions", "", [""]
    if name is not None:
        source = using(view, "decisions", "decisions_of_entity")
        own = f"AND entity IS NOT NULL AND {_IS_CALLED[view.connection.dialect.name]}"
        # Beyond ASCII, a database's idea of letter case is not ours.
        name = tidy(name)
        cases = [name] if name.isascii() else [name, name.lower(), name.upper(), name.casefold()]
        forms = list(view.texts.spellings(cases, copied=True))
    query = (
        f"SELECT {', '.join(_COLUMNS)} FROM {source} WHERE stream_id = :stream {own} AND step BETWEEN :first AND :last "
        f"AND time IS NOT NULL ORDER BY step {'DESC' if backwards else ''} LIMIT :count"
    )
    bounds = {"first": steps.start, "last": steps[-1], "count": count}
    found = {row[0]: tuple(row) for form in forms for row in execute(view, query, form=form, **bounds)}
    texts = view.texts.restore({form for row in found.values() for form in row[1:3]}, copied=True)
    rows = [
        (step, texts.get(entity, entity), texts.get(context, context), *rest)
        for step, entity, context, *rest in sorted(found.values(), reverse=backwards)[:count]
    ]
    return _as_rows([row for row in rows if name is None or _fold(row[1]) == _fold(name)])


def _archived(view: View, name: str | None, steps: range, backwards: bool) -> Iterator[EntityRow]:
    steps = steps[-_MOST_ARCHIVED:] if backwards else steps[:_MOST_ARCHIVED]
    order = slice(None, None, -1 if backwards else 1)
    for start in steps[::_ARCHIVED_BLOCK][order]:
        found = list[tuple[Any, ...]]()
        for rows in view.archive.decisions(range(start, min(start + _ARCHIVED_BLOCK, steps.stop)), _COLUMNS):
            if name is not None:
                forms = [form for form in rows["entity"].unique().to_pylist() if _fold(form or "") == _fold(name)]
                rows = rows.filter(pc.is_in(rows["entity"], pa.array(forms, pa.string())))
            found += zip(*rows.filter(rows["time"].is_valid()).to_pydict().values(), strict=True)
        yield from _as_rows(found[order])


def _as_rows(stored: list[tuple[Any, ...]]) -> list[EntityRow]:
    times = np.array([row[3].removesuffix("Z") for row in stored], dtype="datetime64[us]").view(np.int64).tolist()
    return [
        EntityRow(step, _fold(context), time, incident or 0, guarantee != "none")
        for (step, _, context, _, incident, guarantee), time in zip(stored, times, strict=True)
    ]
