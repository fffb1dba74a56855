"""Writing a chunk of decisions, with its inputs and reasons, in the quickest way that each database has."""

import json
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from cppcoad.reasons import Reason
from tasks.ledger.database.tables import parts
from tasks.ledger.decisions.chunks import ROW_GROUP, chunk_digests
from tasks.ledger.decisions.reading import SCHEMA, USERS_TEXTS
from tasks.ledger.ledger import Writer
from tasks.ledger.records.stream import ChunkDigests

_OFTEN_CONSTANT = (
    "context",
    "entity",
    "queried",
    "rows_used",
    "pool_start",
    "guarantee",
    "drift",
    "label",
    "incident",
    "notify",
    "triage_score",
)
_ROWS_A_STATEMENT = 1400
"""Long statements halve SQLite's time, and seldom wait for the interpreter lock. It binds 32,766 values at most."""
_ROWS_A_COPY = 2000
"""PostgreSQL stores so many rows while the next are made into text."""


def add_chunk(
    writer: Writer, columns: dict[str, Any], inputs: pd.DataFrame, reasons: dict[int, list[Reason]]
) -> ChunkDigests:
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
    plain = pa.Table.from_pandas(inputs, preserve_index=False, nthreads=1).replace_schema_metadata()

    def packed() -> tuple[bytes, ChunkDigests]:
        # Arrow's own buffer, since each write to a Python file would wait for the interpreter lock.
        file = pa.BufferOutputStream()
        pq.write_table(plain, file, ROW_GROUP, compression="zstd", use_dictionary=False, write_statistics=False)
        content = file.getvalue().to_pybytes()
        return content, chunk_digests(table, why, content)

    # Compressing and hashing need no interpreter lock, so they fit beside the insert.
    with ThreadPoolExecutor(1) as helper:
        packing = helper.submit(packed)
        (_insert_sqlite if writer.connection.dialect.name == "sqlite" else _copy_postgresql)(writer, table, constants)
        content, digests = packing.result()
    place = {"stream_id": writer.stream_id, "first_step": int(columns["step"][0]), "seq": writer.head.seq + 1}
    writer.connection.execute(sa.insert(parts), place | {"reasons": why, "inputs": content})
    return digests


def _insert_sqlite(writer: Writer, table: pa.Table, constants: Collection[str]) -> None:
    """Binding a value costs more than storing it, so a statement binds each constant once."""
    settled = {*constants, *(name for name in _OFTEN_CONSTANT if len(table[name].unique()) == 1)}
    fixed = {"stream_id": writer.stream_id} | {name: table[name][0].as_py() for name in SCHEMA.names if name in settled}
    varying, driver = table.drop_columns(list(settled)), writer.connection.connection
    names, width = ", ".join([*fixed, *varying.column_names]), varying.num_columns
    # A failure undoes the whole batch. To undo one statement, SQLite would copy a page of the index for each entity.
    start, row = f"INSERT OR FAIL INTO decisions ({names}) SELECT {'?, ' * len(fixed)}*", f"({', '.join('?' * width)})"

    def statement(first: int) -> tuple[str, list[Any]]:
        rows = varying.slice(first, _ROWS_A_STATEMENT)
        cells = [*fixed.values()] + [None] * (len(rows) * width)
        for place, column in enumerate(rows.columns, len(fixed)):
            # Nulls in numeric columns become NaN, which SQLite stores as NULL.
            cells[place::width] = column.to_numpy().tolist()
        return f"{start} FROM (VALUES {', '.join([row] * len(rows))})", cells

    # SQLite runs without the interpreter lock, so the next statements are made meanwhile.
    with ThreadPoolExecutor(1) as helper:
        for text, cells in helper.map(statement, range(0, len(table), _ROWS_A_STATEMENT)):
            driver.cursor().execute(text, cells)


def _copy_postgresql(writer: Writer, table: pa.Table, constants: Collection[str]) -> None:
    import pyarrow.csv

    for name in USERS_TEXTS:
        table = table.set_column(table.column_names.index(name), name, writer.texts.store_column(table[name]))
    table = table.append_column("stream_id", pa.repeat(writer.stream_id, len(table)))

    def lines(first: int) -> bytes:
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(table.slice(first, _ROWS_A_COPY), text, pyarrow.csv.WriteOptions(include_header=False))
        return text.getvalue().to_pybytes()

    cursor: Any = writer.connection.connection.cursor()
    statement = f"COPY decisions ({', '.join(table.column_names)}) FROM STDIN (FORMAT csv)"
    with ThreadPoolExecutor(1) as helper, cursor.copy(statement) as copy:
        for text in helper.map(lines, range(0, len(table), _ROWS_A_COPY)):
            # The driver encodes a string as the database needs it.
            copy.write(text if writer.texts.encoding == "utf-8" else text.decode())
