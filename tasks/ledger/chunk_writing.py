"""Writing a chunk of decisions, with its inputs and reasons, in the quickest way that each database has."""

import io
import json
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from tasks.ledger.chunks import ROW_GROUP, chunk_digests
from tasks.ledger.decisions import SCHEMA, USERS_TEXTS
from tasks.ledger.ledger import Writer
from tasks.ledger.stream_records import ChunkDigests
from tasks.ledger.tables import parts

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

_OFTEN_CONSTANT = ("guarantee", "drift", "label", "incident")
_ROWS_A_STATEMENT = 500
"""Long statements halve SQLite's time, and seldom wait for the interpreter lock."""


def add_chunk(
    writer: Writer, columns: dict[str, Any], inputs: pd.DataFrame, reasons: dict[int, list["Reason"]]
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
    plain = pa.Table.from_pandas(inputs, preserve_index=False).replace_schema_metadata()

    def packed() -> tuple[bytes, ChunkDigests]:
        file = io.BytesIO()
        pq.write_table(plain, file, ROW_GROUP, compression="zstd", use_dictionary=False, write_statistics=False)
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

    for name in USERS_TEXTS:
        table = table.set_column(table.column_names.index(name), name, writer.texts.store_column(table[name]))
    table, text = table.append_column("stream_id", pa.repeat(writer.stream_id, len(table))), io.BytesIO()
    pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
    cursor: Any = writer.connection.connection.cursor()
    with cursor.copy(f"COPY decisions ({', '.join(table.column_names)}) FROM STDIN (FORMAT csv)") as copy:
        # The driver encodes a string as the database needs it.
        copy.write(text.getvalue() if writer.texts.encoding == "utf-8" else text.getvalue().decode())
