"""Chunks in the ledger: a run of decisions with their inputs and reasons, which one record accounts for."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from cppcoad.reasons import Reason
from tasks.ledger.archive.store import SlicedFile
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.database.tables import parts
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import CHUNK, Record, digest_of
from tasks.ledger.records.stream import ChunkDigests, ChunkRecord

ROW_GROUP = 4096
"""Inputs are packed in groups of so many rows, so that a few can be read without the rest."""
_LATER_COLUMNS = ("entity", "incident", "notify", "triage_score")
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


def stored_reasons(view: View, steps: Iterable[int]) -> dict[int, list[Reason]]:
    """Of those steps that have any. A chunk of series may hold thousands, so only the wanted ones are parsed."""
    found, decoder = {}, json.JSONDecoder()
    for chunk, own in steps_by_chunk(view, steps):
        text = chunk_cell(view, chunk, "reasons") or ""
        for step in own:
            # Within a JSON string the quotes would be escaped, so this can only be a key.
            if (start := text.find(key := f'"{step}":[')) >= 0:
                found[step] = decoder.raw_decode(text, start + len(key) - 1)[0]
    return found


class StoredInputs:
    """Some rows of a chunk's inputs, without the rest. It keeps what it has read, and serves while its view does."""

    def __init__(self, view: View, chunk: Record[ChunkRecord], columns: Sequence[str] | None = None) -> None:
        import pyarrow.parquet as pq

        self._chunk, self._columns = chunk, None if columns is None else list(columns)
        self._groups: dict[int, pa.Table] = {}
        at_once = chunk.body["last_step"] - chunk.body["first_step"] < ROW_GROUP or chunk.seq <= view.archive.last_seq
        with unpacking_inputs(self._chunk):
            source = pa.BufferReader(chunk_cell(view, chunk, "inputs")) if at_once else _open_cell(view, chunk)
            # A connection serves one thread, so Arrow must not read ahead in others.
            self._file = pq.ParquetFile(source, pre_buffer=False)
        layout = self._file.metadata
        self._starts = np.cumsum([0, *(layout.row_group(each).num_rows for each in range(layout.num_row_groups))])

    def take(self, steps: Sequence[int] | np.ndarray) -> pa.Table:
        """The rows of one or more steps, in the order given."""
        positions = np.asarray(steps) - self._chunk.body["first_step"]
        groups = np.searchsorted(self._starts, positions, side="right") - 1
        # Each run of steps within one group is taken at once.
        runs = np.split(np.arange(len(groups)), 1 + np.flatnonzero(np.diff(groups)))
        offsets = positions - self._starts[groups]
        with unpacking_inputs(self._chunk):
            return pa.concat_tables([self._group(int(groups[run[0]])).take(offsets[run]) for run in runs])

    def _group(self, number: int) -> pa.Table:
        if number not in self._groups:
            self._groups[number] = self._file.read_row_group(number, self._columns, use_threads=False)
        return self._groups[number]


def inputs_at(view: View, chunk: Record[ChunkRecord], steps: Sequence[int]) -> pd.DataFrame:
    """Those rows of `chunk_inputs` that have these steps."""
    return StoredInputs(view, chunk).take(steps).to_pandas(use_threads=False)


def _open_cell(view: View, chunk: Record[ChunkRecord]) -> SlicedFile:
    own = parts.c.first_step == chunk.body["first_step"]
    size = view.connection.scalar(view.rows(parts, sa.func.length(parts.c.inputs)).where(own)) or 0

    def substring(span: slice) -> bytes:
        """PostgreSQL fetches only the pages of the slice. SQLite's `substr` would load the whole cell."""
        piece = sa.func.substr(parts.c.inputs, span.start + 1, span.stop - span.start)
        return view.connection.scalar(view.rows(parts, piece).where(own)) or b""

    if view.connection.dialect.name != "sqlite" or not size:
        return SlicedFile(substring, size)
    driver: Any = view.connection.connection.driver_connection
    row = view.connection.scalar(view.rows(parts, sa.literal_column("rowid")).where(own))
    return SlicedFile(driver.blobopen("parts", "inputs", row, readonly=True).__getitem__, size)
