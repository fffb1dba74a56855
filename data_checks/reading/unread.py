"""What a tolerant reading took as missing, where a strict one refuses the file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd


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
