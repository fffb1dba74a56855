"""Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cppcoad.errors import InputError
from cppcoad.names import tidy
from data_checks.reading.formats.source import Batch, Source
from data_checks.reading.values.cells import plain

_BATCH_CELLS = 4_000_000


class ParquetFile(Source):
    def __init__(self, path: Path) -> None:
        self.name = str(path)
        with self._open() as file:
            self._stored_names = file.schema_arrow.names
        self.names = ["" if name.startswith("__index_level_") else tidy(name) for name in self._stored_names]

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        names = [self._stored_names[at] for at in positions]
        with self._open() as file:
            for batch in file.iter_batches(max(_BATCH_CELLS // len(names), 1), columns=names):
                columns = {at: plain(batch.column(self._stored_names[at])) for at in positions}
                yield Batch(batch.num_rows, columns)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with pq.ParquetFile(
                self.name, pre_buffer=False, buffer_size=2**20, page_checksum_verification=True
            ) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self.name}: the Parquet file is cut off or damaged ({str(error).strip()}). Export it again."
            ) from error
