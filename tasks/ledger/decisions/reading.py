"""The columns of a decision, and reading decisions from the ledger."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from typing import Any, Literal, TypedDict, cast

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from tasks.ledger.database.opening import LedgerError
from tasks.ledger.database.tables import decisions, kept_decisions, labels
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import LABELS

_FLOATS = {"score", "q", "p", "z", "threshold", "triage_score"}
_TEXTS = {"id", "context", "guarantee", "decided_at", "time", "entity"}
USERS_TEXTS = ("id", "context", "entity")
SCHEMA = pa.schema(
    (name, pa.float64() if name in _FLOATS else pa.string() if name in _TEXTS else pa.int64())
    for name in decisions.c.keys()[1:]
)
PUBLIC = [name for name in SCHEMA.names if name not in {"content", "pool_start"}]
_STEPS_A_QUERY = 5000
_SHOWN = [*PUBLIC, "pool_start"]

IS_ALARM = decisions.c.alarm == sa.literal_column("1")
"""The index of alarms serves only a literal."""
IS_HELD = decisions.c.notify == sa.literal_column("0")
"""Only an alarm that was held back stores `notify`. For any other row it is `alarm`."""
WITHDRAWN = -1
"""Stored in place of a label, to take a verdict back."""


def label_as_of(seq: int | None) -> sa.Label[Any]:
    """The latest verdict up to a record, or else the label that came with the row."""
    own = [labels.c.stream_id == decisions.c.stream_id, labels.c.step == decisions.c.step]
    latest = sa.select(labels.c.label).where(*own, *([] if seq is None else [labels.c.seq <= seq]))
    verdict = latest.order_by(labels.c.seq.desc()).limit(1).correlate(decisions).scalar_subquery()
    standing = sa.func.nullif(verdict, sa.literal_column(str(WITHDRAWN)))
    return sa.func.coalesce(standing, decisions.c.label).label("label")


current_label = label_as_of(None)


class Decision(TypedDict):
    """The public columns, and where in the pool its calibration rows start."""

    step: int
    id: str
    context: str
    score: float
    q: float | None
    queried: int
    rows_used: int
    p: float | None
    z: float
    threshold: float
    alarm: int
    guarantee: str
    batch: int
    model_version: int
    decided_at: str
    label: int | None
    time: str | None
    drift: int
    entity: str | None
    incident: int | None
    notify: int
    triage_score: float | None
    pool_start: int


@dataclass(frozen=True)
class DecisionFilter:
    """`since` and `until` are in UTC, without a zone, and both are included."""

    alarms_only: bool = False
    clock: Literal["decided_at", "time"] = "decided_at"
    since: datetime | None = None
    until: datetime | None = None


def stored_decisions(view: View, first_step: int, last_step: int) -> pa.Table:
    """Exactly what was written, without later verdicts."""
    live = decisions.c.step.between(max(first_step, view.archive.last_step + 1), last_step)
    query = view.rows(decisions, *SCHEMA.names).where(live).order_by(decisions.c.step)
    archived = view.archive.decisions(range(first_step, last_step + 1), SCHEMA.names)
    return pa.concat_tables([*archived, _as_arrow(view, view.connection.execute(query).all(), SCHEMA.names)])


def archived_rows(
    view: View, steps: Iterable[int], columns: Sequence[str], until: int | None = None
) -> list[tuple[Any, ...]]:
    """Those of these steps that are archived, oldest first, with labels as they stand or stood at a record."""
    last = view.archive.last_step
    if not (wanted := {step for step in steps if step <= last}):
        return []
    query = view.rows(kept_decisions, "step", "body").where(kept_decisions.c.step.between(min(wanted), max(wanted)))
    kept = {step: json.loads(body) for step, body in view.connection.execute(query) if step in wanted}
    copies = pa.Table.from_pylist(list(kept.values()), SCHEMA).select(columns)
    rows = pa.concat_tables([copies, *view.archive.decisions(sorted(wanted - kept.keys()), columns)]).sort_by("step")
    return list(zip(*_with_verdicts(view, _with_notify(rows), until).to_pydict().values(), strict=True))


def read_decisions(
    view: View,
    columns: Sequence[str] = PUBLIC,
    only: DecisionFilter | None = None,
    *,
    after: int = 0,
    until: int | None = None,
    rows: int = 50_000,
) -> Iterator[pd.DataFrame]:
    """Decisions past a step, in order and in pieces, with current labels. `columns` must include `step`."""
    only, last = only or DecisionFilter(), view.state.step if until is None else until
    yield from _read_archived(view, columns, only, range(after + 1, last + 1))
    query = _query(view, columns).where(*_conditions(only, decisions.c.__getitem__)).order_by(decisions.c.step)
    for start in range(max(after, view.archive.last_step), last, rows):
        piece = decisions.c.step.between(start + 1, min(start + rows, last))
        # The driver's plain tuples, since SQLAlchemy's rows keep the garbage collector busy.
        with view.connection.execute(query.where(piece)) as result:
            found = result.cursor.fetchall()
        if found:
            yield _as_arrow(view, found, columns).to_pandas()


def decision_at(view: View, step: int) -> Decision | None:
    """With its current label."""
    return next(iter(decisions_at(view, [step] if 0 < step <= view.state.step else [])), None)


def decisions_at(view: View, steps: Sequence[int]) -> list[Decision]:
    """Newest first, with current labels."""
    archived = [dict(zip(_SHOWN, row, strict=True)) for row in archived_rows(view, steps, _SHOWN)]
    named = [cast(Decision, row | {"id": str(row["step"])} if row["id"] is None else row) for row in archived]
    falling = sorted(steps, reverse=True)
    pages = (falling[start : start + _STEPS_A_QUERY] for start in range(0, len(falling), _STEPS_A_QUERY))
    return [row for page in pages for row in _newest(view, decisions.c.step.in_(page))] + named[::-1]


def newest_alarms(view: View, count: int | None, since: datetime | None = None) -> list[Decision]:
    """Of the live ledger, newest first, with current labels."""
    # The steps come first and by themselves, which lets SQLite take the index of alarms.
    steps = view.rows(decisions, "step").where(IS_ALARM)
    newest = decisions.c.step.in_(steps.order_by(decisions.c.step.desc()).limit(count).correlate(None))
    return _newest(view, sa.and_(newest, *_conditions(DecisionFilter(since=since), decisions.c.__getitem__)))


def _read_archived(view: View, columns: Sequence[str], only: DecisionFilter, steps: range) -> Iterator[pd.DataFrame]:
    if only.clock == "decided_at" and only.since is not None:
        since = _as_stored(only, only.since)
        too_old = takewhile(lambda segment: segment["until"] < since, view.archive.segments)
        steps = range(max([steps.start, *(each["last_step"] + 1 for each in too_old)]), steps.stop)
    for rows in view.archive.decisions(steps, list(dict.fromkeys([*columns, "alarm", only.clock]))):
        for condition in _conditions(only, pc.field):
            rows = rows.filter(condition)
        if "id" in columns:
            rows = rows.set_column(columns.index("id"), "id", pc.coalesce(rows["id"], rows["step"].cast(pa.string())))
        if len(rows):
            yield _with_verdicts(view, _with_notify(rows).select(columns), None).to_pandas()


def _with_notify(rows: pa.Table) -> pa.Table:
    if "notify" not in rows.column_names:
        return rows
    return rows.set_column(rows.column_names.index("notify"), "notify", pc.coalesce(rows["notify"], rows["alarm"]))


def _with_verdicts(view: View, rows: pa.Table, until: int | None) -> pa.Table:
    """What `label_as_of` does in SQL, for archived rows in the order of their steps."""
    if "label" not in rows.column_names or not len(rows):
        return rows
    own = labels.c.step.between(rows["step"][0].as_py(), rows["step"][-1].as_py())
    query = view.rows(labels, "step", "label").where(own, *([] if until is None else [labels.c.seq <= until]))
    latest = {row.step: row.label for row in view.connection.execute(query.order_by("step", "seq"))}
    verdicts = pa.array([None if label == WITHDRAWN else label for label in latest.values()], pa.int64())
    given = verdicts.take(pc.index_in(rows["step"], pa.array(list(latest), pa.int64())))
    return rows.set_column(rows.column_names.index("label"), "label", pc.coalesce(given, rows["label"]))


def _newest(view: View, condition: sa.ColumnElement[bool]) -> list[Decision]:
    query = _query(view, _SHOWN).where(condition).order_by(decisions.c.step.desc())
    rows = [row._asdict() for row in view.connection.execute(query)]
    texts = view.texts.restore((row[name] for row in rows for name in USERS_TEXTS), copied=True)
    return [cast(Decision, row | {name: texts.get(row[name], row[name]) for name in USERS_TEXTS}) for row in rows]


def _conditions(only: DecisionFilter, column: Callable[[str], Any]) -> Iterator[Any]:
    """In SQL or in Arrow, whichever `column` gives."""
    if only.alarms_only:
        yield column("alarm") == 1 if column is pc.field else IS_ALARM
    if only.since is not None:
        yield column(only.clock) >= _as_stored(only, only.since)
    if only.until is not None:
        yield column(only.clock) <= _as_stored(only, only.until)


def _as_stored(only: DecisionFilter, moment: datetime) -> str:
    return f"{moment.isoformat(timespec='seconds' if only.clock == 'decided_at' else 'microseconds')}Z"


def _query(view: View, columns: Sequence[str]) -> sa.Select[*tuple[Any, ...]]:
    shown: dict[str, Any] = {"id": sa.func.coalesce(decisions.c.id, sa.cast(decisions.c.step, sa.Text)).label("id")}
    shown["notify"] = sa.func.coalesce(decisions.c.notify, decisions.c.alarm).label("notify")
    if view.newest(LABELS):
        shown["label"] = current_label
    return view.rows(decisions, *(shown.get(name, name) for name in columns))


def _as_arrow(view: View, rows: Sequence[Any], names: Sequence[str]) -> pa.Table:
    columns = list(zip(*rows, strict=True)) or [()] * len(names)
    try:
        # A plain cast refuses a fraction in a column of whole numbers, where the constructor would cut it off.
        typed = [pa.array(cells).cast(SCHEMA.field(name).type) for name, cells in zip(names, columns, strict=True)]
    except pa.ArrowException as error:
        raise LedgerError("A decision holds a value of the wrong type. Run `cppcoad audit verify`.") from error
    named = dict(zip(names, typed, strict=True))
    return pa.table(named | {name: view.texts.restore_column(named[name]) for name in USERS_TEXTS if name in named})
