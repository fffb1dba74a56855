"""The columns of a decision, and reading decisions from the ledger."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypedDict, cast

import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from tasks.ledger.database import LedgerError
from tasks.ledger.ledger import View
from tasks.ledger.record_kinds import LABELS
from tasks.ledger.tables import decisions, labels

_FLOATS = {"score", "q", "p", "z", "threshold"}
_TEXTS = {"id", "context", "guarantee", "decided_at", "time", "entity"}
USERS_TEXTS = ("id", "context", "entity")
SCHEMA = pa.schema(
    (name, pa.float64() if name in _FLOATS else pa.string() if name in _TEXTS else pa.int64())
    for name in decisions.c.keys()[1:]
)
PUBLIC = [name for name in SCHEMA.names if name not in {"content", "pool_start"}]

IS_ALARM = decisions.c.alarm == sa.literal_column("1")
"""The index of alarms serves only a literal."""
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
    query = view.rows(decisions, *SCHEMA.names).where(decisions.c.step.between(first_step, last_step))
    return _as_arrow(view, view.connection.execute(query.order_by(decisions.c.step)).all(), SCHEMA.names)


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
    query = _query(view, columns).where(*_conditions(only or DecisionFilter())).order_by(decisions.c.step)
    last = view.state.step if until is None else until
    for start in range(after, last, rows):
        piece = decisions.c.step.between(start + 1, min(start + rows, last))
        # The driver's plain tuples, since SQLAlchemy's rows keep the garbage collector busy.
        with view.connection.execute(query.where(piece)) as result:
            found = result.cursor.fetchall()
        if found:
            yield _as_arrow(view, found, columns).to_pandas()


def decision_at(view: View, step: int) -> Decision | None:
    """With its current label."""
    found = _newest(view, decisions.c.step == step) if 0 < step <= view.state.step else []
    return next(iter(found), None)


def decisions_at(view: View, steps: Sequence[int]) -> list[Decision]:
    """Newest first, with current labels."""
    return _newest(view, decisions.c.step.in_(steps)) if steps else []


def newest_alarms(view: View, count: int | None, since: datetime | None = None) -> list[Decision]:
    """Newest first, with current labels."""
    # The steps come first and by themselves, which lets SQLite take the index of alarms.
    steps = view.rows(decisions, "step").where(IS_ALARM)
    newest = decisions.c.step.in_(steps.order_by(decisions.c.step.desc()).limit(count).correlate(None))
    return _newest(view, sa.and_(newest, *_conditions(DecisionFilter(since=since))))


def _newest(view: View, condition: sa.ColumnElement[bool]) -> list[Decision]:
    query = _query(view, [*PUBLIC, "pool_start"]).where(condition).order_by(decisions.c.step.desc())
    rows = [row._asdict() for row in view.connection.execute(query)]
    texts = view.texts.restore((row[name] for row in rows for name in USERS_TEXTS), copied=True)
    return [cast(Decision, row | {name: texts.get(row[name], row[name]) for name in USERS_TEXTS}) for row in rows]


def _conditions(only: DecisionFilter) -> Iterator[sa.ColumnElement[bool]]:
    def as_stored(moment: datetime) -> sa.ColumnElement[str]:
        return sa.literal(f"{moment.isoformat(timespec='seconds' if only.clock == 'decided_at' else 'microseconds')}Z")

    if only.alarms_only:
        yield IS_ALARM
    if only.since is not None:
        yield decisions.c[only.clock] >= as_stored(only.since)
    if only.until is not None:
        yield decisions.c[only.clock] <= as_stored(only.until)


def _query(view: View, columns: Sequence[str]) -> sa.Select[*tuple[Any, ...]]:
    shown: dict[str, Any] = {"id": sa.func.coalesce(decisions.c.id, sa.cast(decisions.c.step, sa.Text)).label("id")}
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
