"""A pandas frame, such as the result of a query."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from cppcoad.names import tidy
from data_checks.reading.formats.source import Batch, Source
from data_checks.reading.values.cells import from_values, plain


class FrameSource(Source):
    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        self.name, self._frame = name, frame
        self.names = [tidy(column) for column in frame.columns]

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        yield Batch(len(self._frame), {at: _cells(self._frame.iloc[:, at]) for at in positions})


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype != object:
        with suppress(pa.ArrowException, TypeError):
            return plain(pa.array(column))
    return from_values(column.tolist())
