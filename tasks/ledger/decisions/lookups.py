"""Finding batches by their digests, and decisions by their ids or steps. No index has archived ids."""

import json
from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from tasks.ledger.database.tables import archived_batches, decisions
from tasks.ledger.decisions.reading import archived_rows, current_label
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import BATCH, Record
from tasks.ledger.records.incidents import StoredIncident
from tasks.ledger.records.stream import BatchSummary

_KEYS_A_QUERY = 5000


class LabelledStep(NamedTuple):
    step: int
    alarm: int
    label: int | None
    """As it now stands."""


def may_hold_ids(view: View, ids: pd.Series) -> bool:
    """False if no stored id lies within the range of these, as when ids rise. That spares looking each one up."""
    if view.connection.dialect.name != "sqlite":
        # PostgreSQL may sort text otherwise than by its bytes, so it finds the range itself.
        given = _as_table(view.texts.spellings(ids.tolist(), copied=True))
        ends = sa.select(sa.func.min(given.c.id).label("low"), sa.func.max(given.c.id).label("high")).subquery()
        following = view.rows(decisions, "id").where(decisions.c.id >= ends.c.low).order_by(decisions.c.id).limit(1)
        return bool(view.connection.scalar(sa.select(following.correlate(ends).scalar_subquery() <= ends.c.high)))
    query = "SELECT 1 FROM decisions INDEXED BY decisions_by_id WHERE stream_id = ? AND id BETWEEN ? AND ? LIMIT 1"
    return view.connection.exec_driver_sql(query, (view.stream_id, ids.min(), ids.max())).first() is not None


def steps_of_ids(view: View, ids: Sequence[str]) -> list[int]:
    """In rising order."""
    return sorted(step for _, step in _with_ids(view, ids))


def contents_of_ids(view: View, ids: Sequence[str], before_step: int) -> set[tuple[str, int]]:
    """The id and the content hash of each earlier decision that has one of these ids."""
    return {(id, content) for id, step, content in _with_ids(view, ids, "content") if step < before_step}


def labels_by_id(view: View, ids: Sequence[str]) -> dict[str, LabelledStep]:
    """The latest decision of each id that has one."""
    rows = sorted(_with_ids(view, ids, "alarm", current_label), key=lambda row: row[1])
    return {id: LabelledStep(*rest) for id, *rest in rows}


def all_labels_by_id(view: View, ids: Sequence[str]) -> dict[str, LabelledStep]:
    """As `labels_by_id`, but the ids that the live ledger lacks are looked for in the archive."""
    live = labels_by_id(view, ids)
    steps = view.archive.steps_of_ids([id for id in ids if id not in live])
    return {id: LabelledStep(*rest) for id, *rest in archived_rows(view, steps, ["id", *LabelledStep._fields])} | live


def labels_by_step(view: View, steps: Sequence[int]) -> Iterator[LabelledStep]:
    yield from map(LabelledStep._make, archived_rows(view, steps, LabelledStep._fields))
    query = view.rows(decisions, "step", "alarm", current_label)
    for start in range(0, len(steps), _KEYS_A_QUERY):
        chosen = decisions.c.step.in_(steps[start : start + _KEYS_A_QUERY])
        yield from map(LabelledStep._make, view.connection.execute(query.where(chosen)).all())


def labels_of_incident(view: View, incident: StoredIncident) -> list[LabelledStep]:
    """Its alarms."""
    steps = decisions.c.step.between(incident["first_step"], incident["last_step"])
    query = view.rows(decisions, "step", "alarm", current_label).where(
        steps, decisions.c.incident == incident["number"]
    )
    live = map(LabelledStep._make, view.connection.execute(query).all())
    return [*labels_by_step(view, archived_alarms_of(view, incident)), *live]


def archived_alarms_of(view: View, incident: StoredIncident) -> list[int]:
    """Their steps."""
    pieces = view.archive.decisions(range(incident["first_step"], incident["last_step"] + 1), ["step", "incident"])
    own = (rows["step"].to_numpy()[rows["incident"].to_numpy() == incident["number"]] for rows in pieces)
    return [step for steps in own for step in steps.tolist()]


def _with_ids(view: View, ids: Sequence[str], *columns: Any) -> Iterator[Any]:
    """(id, step, *columns) of every decision that has one of these ids."""
    query = view.rows(decisions, "id", "step", *columns)
    for start in range(0, len(ids), _KEYS_A_QUERY):
        some = tuple(ids[start : start + _KEYS_A_QUERY])
        if view.connection.dialect.name == "sqlite":
            yield from _with_ids_sqlite(view, query, some)
        else:
            spellings = view.texts.spellings(some, copied=True)
            given = _as_table(spellings)
            # One search of the index for each id. Given a list, a planner with old statistics reads the whole stream.
            each = query.where(decisions.c.id == given.c.id).offset(0).correlate(given).lateral()
            found = view.connection.execute(sa.select(each).select_from(given.join(each, sa.true()))).all()
            yield from ((spellings[id], *rest) for id, *rest in found)


def _as_table(ids: Iterable[str]) -> sa.TableValuedAlias:
    """For PostgreSQL. They travel as JSON, since the driver is slow to write an array."""
    listed = sa.cast(sa.literal(json.dumps(list(ids), ensure_ascii=False)), sa.JSON)
    return sa.func.json_array_elements_text(listed).table_valued("id").render_derived()


def _with_ids_sqlite(view: View, query: sa.Select[*tuple[Any, ...]], ids: tuple[str, ...]) -> Sequence[Any]:
    """Left to itself, SQLite would read the whole stream, and SQLAlchemy would slowly name each parameter."""
    chosen = sa.text(
        "decisions.step IN (SELECT step FROM decisions INDEXED BY decisions_by_id "
        f"WHERE stream_id = {view.stream_id} AND id IN ({','.join('?' * len(ids))}))"
    )
    text = query.where(chosen).compile(view.connection, compile_kwargs={"literal_binds": True})
    return view.connection.exec_driver_sql(str(text), ids).all()


class DecidedBatch(NamedTuple):
    number: int
    at: str


def find_batch(view: View, digest: str) -> DecidedBatch | None:
    """The latest with this digest. An archived one is known without the archive's store."""
    if record := view.find(BATCH, digest):
        return DecidedBatch(record.body["number"], record.at)
    return max(_archived(view, digest), default=None)


def index_batches(writer: Writer, batches: Iterable[Record[BatchSummary]]) -> None:
    """Before their records leave the ledger."""
    rows = [{"digest": _shortened(each.key), "number": each.body["number"], "at": each.at} for each in batches]
    if rows:
        writer.connection.execute(sa.insert(archived_batches).values(stream_id=writer.stream_id), rows)


def is_indexed(view: View, batch: Record[BatchSummary]) -> bool:
    return (batch.body["number"], batch.at) in _archived(view, batch.key)


def _archived(view: View, digest: str) -> list[DecidedBatch]:
    query = view.rows(archived_batches, "number", "at").where(archived_batches.c.digest == _shortened(digest))
    return list(map(DecidedBatch._make, view.connection.execute(query)))


def _shortened(digest: str) -> int:
    return int.from_bytes(sha256(digest.encode()).digest()[:8], signed=True)
