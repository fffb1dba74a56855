"""Chunks in the ledger: a run of decisions with their inputs and reasons, which one record accounts for."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.ledger.database.opening import LedgerError
from tasks.ledger.database.tables import parts
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record, digest_of
from tasks.ledger.records.kinds import CHUNK
from tasks.ledger.records.stream import ChunkDigests, ChunkRecord

if TYPE_CHECKING:
    from cppcoad.model.explain import Reason

ROW_GROUP = 4096
"""Inputs are packed in groups of so many rows, so that a few can be read without the rest."""
_LATER_COLUMNS = ("entity", "incident")
"""The first format lacked these, so they count for a digest only where they hold something."""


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
    record = view.archive.chunk_of(step) or view.record(view.connection.scalar(query.limit(1)) or 0)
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


def has_inputs(view: View, step: int) -> bool:
    """False if they were dropped for their age."""
    return step > view.archive.last_dropped


def chunk_cell(view: View, chunk: Record[ChunkRecord], column: Literal["seq", "reasons", "inputs"]) -> Any:
    if column == "inputs" and not has_inputs(view, chunk.body["last_step"]):
        raise LedgerError(f"The inputs of record {chunk.seq} were dropped, as archive.drop_inputs_after asked.")
    if chunk.seq <= view.archive.last_seq:
        return view.archive.cell(chunk.seq, "inputs" if column == "inputs" else "records", column)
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
