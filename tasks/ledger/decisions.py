"""Decisions and their inputs in the ledger. A chunk is a run of steps that one record accounts for."""

import io
import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from tasks.ledger.chain import Record, digest_of
from tasks.ledger.database import LedgerError
from tasks.ledger.ledger import View, Writer
from tasks.ledger.tables import decisions, labels, parts

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

_FLOATS = {"score", "q", "p", "z", "threshold"}
_TEXTS = {"id", "context", "guarantee", "decided_at", "time"}
SCHEMA = pa.schema(
    (name, pa.float64() if name in _FLOATS else pa.string() if name in _TEXTS else pa.int64())
    for name in decisions.c.keys()[1:]
)
PUBLIC = [name for name in SCHEMA.names if name not in {"content", "pool_start"}]
_OFTEN_CONSTANT = ("guarantee", "drift", "label")
_IDS_A_QUERY = 5000
_ROWS_A_STATEMENT = 500
"""Long statements halve SQLite's time, and seldom wait for the interpreter lock."""

current_label = sa.func.coalesce(
    sa.select(labels.c.label)
    .where(labels.c.stream_id == decisions.c.stream_id, labels.c.step == decisions.c.step)
    .order_by(labels.c.seq.desc())
    .limit(1)
    .correlate(decisions)
    .scalar_subquery(),
    decisions.c.label,
).label("label")
"""The latest verdict, or else the label that came with the row."""


def add_chunk(writer: Writer, columns: dict[str, Any], inputs: pd.DataFrame, reasons: dict[int, Any]) -> dict[str, str]:
    """Store decisions, a column or a constant for each name in SCHEMA. Returns digests for their record."""
    import pyarrow.parquet as pq

    count = len(inputs)
    constants = {name: value for name, value in columns.items() if value is None or np.isscalar(value)}
    arrays = [
        pa.repeat(pa.scalar(constants[item.name], item.type), count)
        if item.name in constants
        else pa.array(columns[item.name], from_pandas=True).cast(item.type)
        for item in SCHEMA
    ]
    table = pa.Table.from_arrays(arrays, schema=SCHEMA)
    why = json.dumps(reasons, separators=(",", ":"))
    plain = pa.Table.from_pandas(inputs, preserve_index=False).replace_schema_metadata()

    def packed() -> tuple[bytes, dict[str, str]]:
        file = io.BytesIO()
        pq.write_table(plain, file, compression="zstd", use_dictionary=False, write_statistics=False)
        content = file.getvalue()
        return content, chunk_digests(table, why, content)

    # Compressing and hashing need no interpreter lock, so they fit beside the insert.
    with ThreadPoolExecutor(1) as helper:
        packing = helper.submit(packed)
        (_insert_sqlite if writer.connection.dialect.name == "sqlite" else _copy_postgresql)(writer, table, constants)
        content, digests = packing.result()
    place = {"stream_id": writer.stream_id, "first_step": int(columns["step"][0]), "seq": writer.head.seq + 1}
    writer.connection.execute(sa.insert(parts), place | {"reasons": why, "inputs": content})
    return digests


def chunk_digests(table: pa.Table, reasons: Any, inputs: Any) -> dict[str, str]:
    digest = sha256()
    for column in table.columns:
        digest.update(column.is_null().to_numpy().tobytes())
        if column.type == pa.string():
            texts = column.drop_null().combine_chunks()
            digest.update(pc.binary_length(texts).to_numpy().astype("<i8").tobytes())
            joined = pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), "")
            digest.update(joined[0].as_buffer())
        else:
            # Adding zero makes -0.0 the 0.0 that SQLite hands back.
            digest.update((column.drop_null().to_numpy() + 0).tobytes())
    return {
        "decisions": digest.hexdigest(),
        "inputs": sha256(inputs).hexdigest(),
        "reasons": digest_of(reasons),
    }


def stored_decisions(view: View, first_step: int, last_step: int) -> pa.Table:
    """Exactly what was written, without later verdicts."""
    query = view.rows(decisions, *SCHEMA.names).where(decisions.c.step.between(first_step, last_step))
    return _as_arrow(view.connection.execute(query.order_by(decisions.c.step)).all(), SCHEMA.names)


def read_decisions(
    view: View,
    columns: Sequence[str] = PUBLIC,
    *conditions: Any,
    after: int = 0,
    until: int | None = None,
    rows: int = 50_000,
) -> Iterator[pd.DataFrame]:
    """Decisions past a step, in order and in pieces, with current labels. `columns` must include `step`."""
    query = _query(view, columns).where(*conditions).order_by(decisions.c.step)
    last = view.state.step if until is None else until
    for start in range(after, last, rows):
        piece = decisions.c.step.between(start + 1, min(start + rows, last))
        # The driver's plain tuples, since SQLAlchemy's rows keep the garbage collector busy.
        with view.connection.execute(query.where(piece)) as result:
            found = result.cursor.fetchall()
        if found:
            yield _as_arrow(found, columns).to_pandas()


def newest_decisions(view: View, *conditions: Any, count: int) -> list[dict[str, Any]]:
    """The last decisions that meet the conditions, newest first, with current labels."""
    query = _query(view, [*PUBLIC, "pool_start"]).where(*conditions).order_by(decisions.c.step.desc())
    return [row._asdict() for row in view.connection.execute(query.limit(count))]


def may_hold_ids(view: View, ids: pd.Series) -> bool:
    """False if no stored id lies within the range of these, as when ids rise. That spares looking each one up."""
    if view.connection.dialect.name != "sqlite":  # PostgreSQL may sort text otherwise than by its bytes.
        return True
    query = "SELECT 1 FROM decisions INDEXED BY decisions_by_id WHERE stream_id = ? AND id BETWEEN ? AND ? LIMIT 1"
    return view.connection.exec_driver_sql(query, (view.stream_id, ids.min(), ids.max())).first() is not None


def steps_of_ids(view: View, ids: Sequence[str], *columns: Any) -> Iterator[Any]:
    """(id, step, *columns) of every decision that has one of these ids."""
    query = view.rows(decisions, "id", "step", *columns)
    for start in range(0, len(ids), _IDS_A_QUERY):
        some = tuple(ids[start : start + _IDS_A_QUERY])
        if view.connection.dialect.name == "sqlite":
            yield from _with_ids_sqlite(view, query, some)
        else:
            yield from view.connection.execute(query.where(decisions.c.id.in_(some))).all()


def chunk_of(view: View, step: int) -> Record:
    """The record of the chunk that holds a step."""
    query = view.rows(parts, "seq").where(parts.c.first_step <= step).order_by(parts.c.first_step.desc())
    record = view.record(view.connection.scalar(query.limit(1)) or 0)
    if record is None or step > record.body["last_step"]:
        raise LedgerError(f"The record of step {step} is missing. Run `cppcoad audit verify`.")
    return record


def chunk_cell(view: View, chunk: Record, column: str) -> Any:
    return view.connection.scalar(view.rows(parts, column).where(parts.c.first_step == chunk.body["first_step"]))


def chunk_inputs(view: View, chunk: Record) -> pd.DataFrame:
    """The rows as they were read, before imputation."""
    import pyarrow.parquet as pq

    try:
        return pq.ParquetFile(pa.BufferReader(chunk_cell(view, chunk, "inputs"))).read().to_pandas()
    except (pa.ArrowException, OSError, TypeError) as error:
        raise LedgerError(f"The inputs of record {chunk.seq} are damaged. Run `cppcoad audit verify`.") from error


def chunk_reasons(view: View, chunk: Record) -> dict[int, list["Reason"]]:
    """By step, the features that drove those of its batch's first alarms that are in this chunk."""
    return {int(step): reasons for step, reasons in json.loads(chunk_cell(view, chunk, "reasons") or "{}").items()}


def _query(view: View, columns: Sequence[str]) -> sa.Select[*tuple[Any, ...]]:
    shown: dict[str, Any] = {"id": sa.func.coalesce(decisions.c.id, sa.cast(decisions.c.step, sa.Text)).label("id")}
    if view.newest("labels"):
        shown["label"] = current_label
    return view.rows(decisions, *(shown.get(name, name) for name in columns))


def _with_ids_sqlite(view: View, query: sa.Select[*tuple[Any, ...]], ids: tuple[str, ...]) -> Sequence[Any]:
    """Left to itself, SQLite would read the whole stream, and SQLAlchemy would slowly name each parameter."""
    chosen = sa.text(
        "decisions.step IN (SELECT step FROM decisions INDEXED BY decisions_by_id "
        f"WHERE stream_id = {view.stream_id} AND id IN ({','.join('?' * len(ids))}))"
    )
    text = query.where(chosen).compile(view.connection, compile_kwargs={"literal_binds": True})
    return view.connection.exec_driver_sql(str(text), ids).all()


def _as_arrow(rows: Sequence[Any], names: Sequence[str]) -> pa.Table:
    columns = list(zip(*rows, strict=True)) or [()] * len(names)
    try:
        # A plain cast refuses a fraction in a column of whole numbers, where the constructor would cut it off.
        typed = [pa.array(cells).cast(SCHEMA.field(name).type) for name, cells in zip(names, columns, strict=True)]
    except pa.ArrowException as error:
        raise LedgerError("A decision holds a value of the wrong type. Run `cppcoad audit verify`.") from error
    return pa.table(typed, names=list(names))


def _insert_sqlite(writer: Writer, table: pa.Table, constants: dict[str, Any]) -> None:
    """Binding a value costs more than storing it, so constants are written into the statement."""
    settled = (name for name in _OFTEN_CONSTANT if len(table[name].unique()) == 1)
    constants = constants | {name: table[name][0].as_py() for name in settled}
    varying = [name for name in table.column_names if name not in constants]
    fixed = {"stream_id": writer.stream_id} | {name: value for name, value in constants.items() if value is not None}
    literals = [str(sa.literal(value).compile(compile_kwargs={"literal_binds": True})) for value in fixed.values()]
    names, values = ", ".join([*fixed, *varying]), ", ".join([*literals, *"?" * len(varying)])
    # Nulls in numeric columns become NaN, which SQLite stores as NULL.
    cells = chain.from_iterable(zip(*(table[name].to_numpy().tolist() for name in varying), strict=True))
    cursor = writer.connection.connection.cursor()
    for start in range(0, len(table), _ROWS_A_STATEMENT):
        rows = min(_ROWS_A_STATEMENT, len(table) - start)
        statement = f"INSERT INTO decisions ({names}) VALUES {', '.join([f'({values})'] * rows)}"
        cursor.execute(statement, tuple(islice(cells, rows * len(varying))))


def _copy_postgresql(writer: Writer, table: pa.Table, constants: dict[str, Any]) -> None:
    import pyarrow.csv

    table, text = table.append_column("stream_id", pa.repeat(writer.stream_id, len(table))), io.BytesIO()
    pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
    cursor: Any = writer.connection.connection.cursor()
    with cursor.copy(f"COPY decisions ({', '.join(table.column_names)}) FROM STDIN (FORMAT csv)") as copy:
        copy.write(text.getvalue())
