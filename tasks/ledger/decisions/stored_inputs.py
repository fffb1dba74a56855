"""Some rows of a chunk's inputs, without fetching or unpacking the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from tasks.ledger.archive.sliced_file import SlicedFile
from tasks.ledger.database.tables import parts
from tasks.ledger.decisions.chunks import ROW_GROUP, chunk_cell, unpacking_inputs
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record
from tasks.ledger.records.stream import ChunkRecord


class StoredInputs:
    """It keeps the row groups that it has read, and serves as long as its view does."""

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
