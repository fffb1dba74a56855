"""Some rows of a chunk's inputs, without fetching or unpacking the rest."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from tasks.ledger.chain import Record
from tasks.ledger.chunks import ROW_GROUP, chunk_cell, unpacking_inputs
from tasks.ledger.ledger import View
from tasks.ledger.stream_records import ChunkRecord
from tasks.ledger.tables import parts


class StoredInputs:
    """It keeps the row groups that it has read, and serves as long as its view does."""

    def __init__(self, view: View, chunk: Record[ChunkRecord], columns: Sequence[str] | None = None) -> None:
        import pyarrow.parquet as pq

        self._chunk, self._columns = chunk, None if columns is None else list(columns)
        self._groups: dict[int, pa.Table] = {}
        is_small = chunk.body["last_step"] - chunk.body["first_step"] < ROW_GROUP
        with unpacking_inputs(self._chunk):
            source = pa.BufferReader(chunk_cell(view, chunk, "inputs")) if is_small else _open_cell(view, chunk)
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


def _open_cell(view: View, chunk: Record[ChunkRecord]) -> "_CellFile":
    own = parts.c.first_step == chunk.body["first_step"]
    size = view.connection.scalar(view.rows(parts, sa.func.length(parts.c.inputs)).where(own)) or 0
    if view.connection.dialect.name != "sqlite" or not size:
        return _CellFile(_Substrings(view, own), size)
    driver: Any = view.connection.connection.driver_connection
    row = view.connection.scalar(view.rows(parts, sa.literal_column("rowid")).where(own))
    return _CellFile(driver.blobopen("parts", "inputs", row, readonly=True), size)


class _Substrings:
    """PostgreSQL fetches only the pages of the slice. SQLite's `substr` would load the whole cell."""

    def __init__(self, view: View, own: sa.ColumnElement[bool]) -> None:
        self._view, self._own = view, own

    def __getitem__(self, span: slice) -> bytes:
        piece = sa.func.substr(parts.c.inputs, span.start + 1, span.stop - span.start)
        return self._view.connection.scalar(self._view.rows(parts, piece).where(self._own)) or b""


class _CellFile(io.RawIOBase):
    """Bytes that can be sliced, as a file."""

    def __init__(self, cell: Any, size: int) -> None:
        self._cell, self._size, self._position = cell, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        content = self._cell[self._position : self._size if size < 0 else self._position + size]
        self._position += len(content)
        return content
