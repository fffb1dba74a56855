"""Rows as the rest of the pipeline sees them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cppcoad.errors import InputError
from cppcoad.rows.times import read_times


@dataclass(frozen=True)
class Unread:
    cells: pd.DataFrame
    """A row for each of the table's, and a column for each that had unreadable cells: their text, and else NaN."""
    absent: tuple[str, ...]
    """The features that no row had."""
    refusal: str
    """What a strict reading says: the first fault, its place and its cure."""

    def take(self, positions: Any) -> "Unread":
        return replace(self, cells=self.cells.iloc[positions].reset_index(drop=True))

    @staticmethod
    def concat(parts: Sequence["Unread | None"], sizes: Sequence[int]) -> "Unread | None":
        """For parts of one source, which have `sizes` rows."""
        if (first := next(filter(None, parts), None)) is None:
            return None
        pieces = zip(parts, sizes, strict=True)
        cells = [part.cells if part else pd.DataFrame(index=pd.RangeIndex(size)) for part, size in pieces]
        return replace(first, cells=pd.concat(cells, ignore_index=True))


@dataclass(frozen=True)
class Table:
    """Features and context in `frame`; beside it ids, UTC times and labels (1, 0 or NaN), if any."""

    frame: pd.DataFrame
    ids: pd.Series | None = None
    times: pd.Series | None = None
    labels: np.ndarray | None = None
    unread: Unread | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def microseconds(self) -> np.ndarray:
        """The times as `cppcoad.rows.times` has them."""
        return read_times(self._times_or_unknown())

    def take(self, positions: ArrayLike | slice) -> "Table":
        """The rows at these positions (or of this mask or slice), numbered again from 0."""
        chosen: Any = positions
        if not isinstance(positions, slice):
            chosen = np.asarray(positions)
            chosen = chosen if chosen.size else chosen.astype(int)
        return Table(
            self.frame.iloc[chosen].reset_index(drop=True),
            None if self.ids is None else self.ids.iloc[chosen].reset_index(drop=True),
            None if self.times is None else self.times.iloc[chosen].reset_index(drop=True),
            None if self.labels is None else self.labels[chosen],
            None if self.unread is None else self.unread.take(chosen),
        )

    @staticmethod
    def concat(tables: Iterable["Table"]) -> "Table":
        """One table after another. Times and labels that only some have are unknown in the rest."""
        parts = list(tables)
        if not parts:
            raise InputError("There are no rows to read. Give at least one file.")
        if len(parts) == 1:
            return parts[0]
        ids = times = labels = None
        if any(part.ids is not None for part in parts):
            if any(part.ids is None for part in parts):
                raise InputError("Only some of these rows have ids. Give every file the `data.id` column.")
            ids = pd.concat([part.ids for part in parts], ignore_index=True)
        if any(part.times is not None for part in parts):
            times = pd.concat([part._times_or_unknown() for part in parts], ignore_index=True)
        if any(part.labels is not None for part in parts):
            labels = np.concatenate([part._labels_or_unknown() for part in parts])
        unread = Unread.concat([part.unread for part in parts], [len(part) for part in parts])
        return Table(pd.concat([part.frame for part in parts], ignore_index=True), ids, times, labels, unread)

    def _times_or_unknown(self) -> pd.Series:
        if self.times is not None:
            return self.times
        return pd.Series(pd.NaT, index=self.frame.index, dtype="datetime64[us, UTC]")

    def _labels_or_unknown(self) -> np.ndarray:
        return np.full(len(self), np.nan) if self.labels is None else self.labels
