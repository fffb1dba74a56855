"""Parquet."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks.reading.formats.files import File, seekable
from data_checks.reading.formats.source import Batch, Source
from data_checks.reading.values.cells import plain

_BATCH_CELLS = 4_000_000
_UNNAMED_INDEX = "__index_level_"


class ParquetFile(Source):
    def __init__(self, file: File) -> None:
        self.name, self._file = str(file), file
        with self._open() as parquet:
            self._stored_names = parquet.schema_arrow.names
            self._ranges = _range_index(parquet) if self._stored_names else {}
        self.names = ["" if name.startswith(_UNNAMED_INDEX) else tidy(name) for name in self._stored_names]
        self._ranges = {name: steps for name, steps in self._ranges.items() if fold(name) not in map(fold, self.names)}
        self.names += self._ranges
        if f"{_UNNAMED_INDEX}0__" in self._stored_names and "index" not in map(fold, self.names):
            self.names[self._stored_names.index(f"{_UNNAMED_INDEX}0__")] = "index"
            self.unnamed_index = frozenset({"index"})

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        stored = {at: self._stored_names[at] for at in positions if at < len(self._stored_names)}
        names, done = list(stored.values()) or self._stored_names[:1], 0
        with self._open() as parquet:
            for batch in parquet.iter_batches(max(_BATCH_CELLS // len(names), 1), columns=names):
                columns = {at: self._column(batch, at) for at in stored}
                for at in set(positions) - stored.keys():
                    steps = self._ranges[self.names[at]]
                    columns[at] = pa.array(steps.start + steps.step * np.arange(done, done + batch.num_rows))
                done += batch.num_rows
                yield Batch(batch.num_rows, columns)

    def _column(self, batch: pa.RecordBatch, at: int) -> pa.Array:
        name = self._stored_names[at]
        column = batch.column(batch.schema.get_all_field_indices(name)[self._stored_names[:at].count(name)])
        column = plain(column)
        # Arrow does not check that text is UTF-8. To see that it is all ASCII is much quicker.
        is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        if is_text and np.frombuffer(column.buffers()[2] or b"", np.uint8).max(initial=0) > 127:
            column.validate(full=True)
        return column

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        content = seekable(self._file)
        try:
            with pq.ParquetFile(content, pre_buffer=False, buffer_size=2**20, page_checksum_verification=True) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError, IndexError) as error:
            raise InputError(
                f"{self.name}: the Parquet file is cut off or damaged ({str(error).strip()}). Export it again."
            ) from error


def _range_index(parquet: pq.ParquetFile) -> dict[str, range]:
    """pandas stores a named index of evenly spaced integers in the metadata, and writes no column for it."""
    with suppress(ValueError, LookupError, TypeError, OverflowError):
        (index,) = json.loads((parquet.schema_arrow.metadata or {})[b"pandas"])["index_columns"]
        steps = range(index["start"], index["stop"], index["step"])
        # A tool that drops or adds rows may copy the metadata as it was.
        if index["name"] is not None and len(steps) == parquet.metadata.num_rows:
            np.array([steps.start, steps.stop, steps.step], dtype=np.int64)
            return {tidy(index["name"]): steps}
    return {}
