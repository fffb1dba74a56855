"""The calibration pool in the ledger. It holds raw rows, since each new model must score them again."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from cppcoad.rows.contexts import POOLED
from tasks.base.inputs import Inputs
from tasks.ledger.database.tables import pool
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import LOW_POOL, POOL, WITHDRAWAL, digest_of
from tasks.ledger.records.stream import PoolOrigin, PoolRecord, PoolStatus

_KEYS_A_QUERY = 5000
_ROWS_A_RECORD = 50_000


class PoolRow(NamedTuple):
    position: int
    row_key: int
    signature: str
    context: str
    cells: str
    """A JSON list, in the order of `Inputs.kinds`."""


def as_pool_rows(frame: pd.DataFrame, keys: np.ndarray, inputs: Inputs, first_position: int) -> list[PoolRow]:
    contexts, signature = inputs.context_spec.assign(frame).row_keys(), inputs.signature
    cells = json_rows(frame[list(inputs.kinds)])
    return [
        PoolRow(first_position + index, key, signature, context, row)
        for index, (key, context, row) in enumerate(zip(keys.tolist(), contexts, cells, strict=True))
    ]


def as_frame(rows: Sequence[PoolRow], inputs: Inputs) -> pd.DataFrame:
    cells = np.array(json.loads(f"[{','.join(row.cells for row in rows)}]"), dtype=object)
    columns = zip(inputs.kinds.items(), cells.reshape(len(rows), len(inputs.kinds)).T, strict=True)
    return pd.DataFrame(
        {
            name: pd.array(values, dtype="str") if kind == "category" else values.astype(float)
            for (name, kind), values in columns
        }
    )


def add_to_pool(writer: Writer, rows: Sequence[PoolRow], origin: PoolOrigin, key: str = "") -> None:
    """Append rows whose positions follow the pool's, with a record even if there are none."""
    state = writer.state
    for start in range(0, max(1, len(rows)), _ROWS_A_RECORD):
        piece = rows[start : start + _ROWS_A_RECORD]
        body: PoolRecord = {"first_position": state.pool_size, "rows": len(piece), "digest": digest_of(piece), **origin}
        if piece:
            assert piece[0].position == state.pool_size
            _insert(writer, piece)
        state.pool_size += len(piece)
        for (signature, own), count in Counter((row.signature, row.context) for row in piece).items():
            counts = state.pool_counts.setdefault(signature, {})
            for context in {own, POOLED}:
                counts[context] = counts.get(context, 0) + count
        writer.append(POOL, body, key)


def withdrawn_positions(view: View, before: int | None = None) -> frozenset[int]:
    """Of the rows that do not calibrate: now, or just before a record."""
    record = view.newest(WITHDRAWAL) if before is None else view.before(WITHDRAWAL, before)
    return frozenset(record.body["positions"] if record else ())


def set_withdrawn(writer: Writer, signature: str, keys: np.ndarray, is_withdrawn: bool) -> None:
    """Take the rows with these keys out of use, or put them back. They stay stored, for replay."""
    positions, counts = withdrawn_positions(writer), writer.state.pool_counts.get(signature, {})
    query = writer.rows(pool, *PoolRow._fields).where(
        pool.c.row_key.in_(keys.tolist()), _of_context(writer, signature, POOLED)
    )
    found = list(map(PoolRow._make, writer.connection.execute(query)))
    rows = _with_contexts(found, writer.texts.restore(row.context for row in found))
    if rows := [row for row in rows if (row.position in positions) != is_withdrawn]:
        for context in (context for row in rows for context in {row.context, POOLED}):
            counts[context] += -1 if is_withdrawn else 1
        writer.append(WITHDRAWAL, {"positions": sorted(positions ^ {row.position for row in rows})})


def _insert(writer: Writer, rows: Sequence[PoolRow]) -> None:
    """Tuples go straight to the driver, since SQLAlchemy takes longer over each row than the database does."""
    names = ("stream_id", *PoolRow._fields)
    places = ["?" if writer.connection.dialect.name == "sqlite" else "%s"] * len(names)
    statement = f"INSERT INTO {pool.name} ({', '.join(names)}) VALUES ({', '.join(places)})"
    rows = _with_contexts(rows, writer.texts.store(row.context for row in rows))
    writer.connection.exec_driver_sql(statement, [(writer.stream_id, *row) for row in rows])


def rows_from(view: View, position: int, count: int) -> list[PoolRow]:
    """The first `count` rows from a position on, whatever their signature and context."""
    return _rows(view, pool.c.position >= position, count=count)


def context_rows_from(view: View, signature: str, key: str, position: int, count: int) -> list[PoolRow]:
    """A context's first `count` rows from a position on."""
    return _rows(view, _of_context(view, signature, key), pool.c.position >= position, count=count)


def context_rows_before(view: View, signature: str, key: str, position: int, count: int) -> list[PoolRow]:
    """A context's last `count` rows below a position."""
    return _rows(view, _of_context(view, signature, key), pool.c.position < position, count=count, newest=True)


def count_from(view: View, signature: str, key: str, position: int) -> int:
    usable = pool.c.position >= position, pool.c.position.not_in(sorted(withdrawn_positions(view)))
    query = view.rows(pool, sa.func.count()).where(_of_context(view, signature, key), *usable)
    return view.connection.scalar(query) or 0


def already_pooled(view: View, signature: str, keys: np.ndarray, below: int | None = None) -> np.ndarray:
    """For each key, whether the pool has its row, or had it when it held `below` rows."""
    if signature not in view.state.pool_counts:
        return np.zeros(len(keys), dtype=bool)
    chosen = pool.c.row_key.in_(sa.bindparam("keys", expanding=True))
    query = view.rows(pool, "row_key").where(chosen, _of_context(view, signature, POOLED))
    query = query if below is None else query.where(pool.c.position + 0 < below)
    found: list[int] = []
    for start in range(0, len(keys), _KEYS_A_QUERY):
        found += view.connection.scalars(query, {"keys": keys[start : start + _KEYS_A_QUERY].tolist()})
    return np.isin(keys, np.array(found, dtype=np.int64))


def _rows(view: View, *conditions: Any, count: int, newest: bool = False) -> list[PoolRow]:
    """The first `count` rows that meet the conditions, or the `newest`; either way in order of position."""
    query = view.rows(pool, *PoolRow._fields).where(*conditions)
    found = view.connection.execute(query.order_by(pool.c.position.desc() if newest else pool.c.position).limit(count))
    rows = [PoolRow(*row) for row in found]
    rows = rows[::-1] if newest else rows
    return list(_with_contexts(rows, view.texts.restore(row.context for row in rows)))


def _with_contexts(rows: Sequence[PoolRow], changes: dict[str, str]) -> Sequence[PoolRow]:
    return [row._replace(context=changes.get(row.context, row.context)) for row in rows] if changes else rows


def _of_context(view: View, signature: str, key: str) -> Any:
    # Hiding the column from its index makes a pooled query walk the primary key, which is in order.
    if key == POOLED:
        return pool.c.signature.concat("") == signature
    return sa.and_(pool.c.signature == signature, pool.c.context.in_(list(view.texts.spellings([key]))))


def note_low_pools(writer: Writer, statuses: dict[str, PoolStatus]) -> None:
    """Record a notice when a pool turns low, and not again until it has been refilled."""
    low = [key for key, pool in statuses.items() if pool["low"]]
    if low != writer.state.low_pools:
        turned = [statuses[key] for key in low if key not in writer.state.low_pools]
        writer.state.low_pools = low
        writer.append(LOW_POOL, {"pools": turned})


def json_rows(frame: pd.DataFrame) -> list[str]:
    """The very text that `json.dumps` gives each row, which takes several times as long.

    >>> json_rows(pd.DataFrame({"load": [0.5, 2.0, None], "port": ["web", None, "é"]}))
    ['[0.5,"web"]', '[2.0,null]', '[null,"\\\\u00e9"]']
    """
    cells = [_numbers(each.to_numpy()) if each.dtype == np.float64 else _values(each) for _, each in frame.items()]
    return pc.binary_join_element_wise("[", pc.binary_join_element_wise(*cells, ","), "]", "").to_pylist()


def _numbers(values: np.ndarray) -> pa.Array:
    """Arrow finds the same digits as Python. It leaves out `.0`, and turns to exponents at other sizes."""
    text, size = pa.array(values).cast(pa.string()), np.abs(values)
    plain = (size == 0) | ((size >= 1e-4) & (size < 1e10))
    if (whole := plain & (values == np.floor(values))).any():
        text = pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)
    return text if plain.all() else pc.replace_with_mask(text, pa.array(~plain), _values(values[~plain]))


def _values(column: Any) -> pa.Array:
    codes, distinct = pd.factorize(column)
    # A missing value has the code -1.
    texts = pa.array([*map(json.dumps, distinct.tolist()), "null"], pa.string())
    return texts.take(np.where(codes < 0, len(distinct), codes))
