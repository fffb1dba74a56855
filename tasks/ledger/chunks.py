"""Chunks in the ledger: a run of decisions with their inputs and reasons, which one record accounts for."""

import io
import json
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from hashlib import sha256
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from tasks.ledger.chain import Record, digest_of
from tasks.ledger.database import LedgerError
from tasks.ledger.decisions import SCHEMA, USERS_TEXTS
from tasks.ledger.ledger import View, Writer
from tasks.ledger.record_kinds import CHUNK
from tasks.ledger.stream_records import ChunkDigests, ChunkRecord
from tasks.ledger.tables import parts

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

ROW_GROUP = 4096
"""Inputs are packed in groups of so many rows, so that a few can be read without the rest."""
_OFTEN_CONSTANT = ("guarantee", "drift", "label", "incident")
_LATER_COLUMNS = ("entity", "incident")
"""The first format lacked these, so they count for a digest only where they hold something."""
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


def chunk_digests(table: pa.Table, reasons: Any, inputs: Any) -> ChunkDigests:
    digest = sha256()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in _LATER_COLUMNS:
            if column.null_count == len(column):
                continue
            digest.update(name.encode())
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


def chunk_of(view: View, step: int) -> Record[ChunkRecord]:
    """The record of the chunk that holds a step."""
    query = view.rows(parts, "seq").where(parts.c.first_step <= step).order_by(parts.c.first_step.desc())
    record = view.record(view.connection.scalar(query.limit(1)) or 0)
    if record is None or not CHUNK.matches(record) or step > record.body["last_step"]:
        raise LedgerError(f"The record of step {step} is missing. Run `cppcoad audit verify`.")
    return record


def steps_by_chunk(view: View, steps: Iterable[int]) -> list[tuple[Record[ChunkRecord], list[int]]]:
    """Each run of these steps that one chunk holds, with that chunk's record."""
    runs: list[tuple[Record[ChunkRecord], list[int]]] = []
    for step in steps:
        if not runs or not runs[-1][0].body["first_step"] <= step <= runs[-1][0].body["last_step"]:
            runs.append((chunk_of(view, step), []))
        runs[-1][1].append(step)
    return runs


def chunk_cell(view: View, chunk: Record[ChunkRecord], column: Literal["seq", "reasons", "inputs"]) -> Any:
    return view.connection.scalar(view.rows(parts, column).where(parts.c.first_step == chunk.body["first_step"]))


def chunk_inputs(view: View, chunk: Record[ChunkRecord]) -> pd.DataFrame:
    """The rows as they were scored, before imputation."""
    import pyarrow.parquet as pq

    with unpacking_inputs(chunk):
        return pq.ParquetFile(pa.BufferReader(chunk_cell(view, chunk, "inputs"))).read().to_pandas()


@contextmanager
def unpacking_inputs(chunk: Record[ChunkRecord]) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, TypeError) as error:
        raise LedgerError(f"The inputs of record {chunk.seq} are damaged. Run `cppcoad audit verify`.") from error


def stored_reasons(view: View, steps: Iterable[int]) -> "dict[int, list[Reason]]":
    """Of those steps that have any. A chunk of series may hold thousands, so only the wanted ones are parsed."""
    found, decoder = {}, json.JSONDecoder()
    for chunk, own in steps_by_chunk(view, steps):
        text = chunk_cell(view, chunk, "reasons") or ""
        for step in own:
            # Within a JSON string the quotes would be escaped, so this can only be a key.
            if (start := text.find(key := f'"{step}":[')) >= 0:
                found[step] = decoder.raw_decode(text, start + len(key) - 1)[0]
    return found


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
