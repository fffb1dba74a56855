"""Which context a row belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import tidy
from cppcoad.rows.tables import read_numbers, read_texts

POOLED = ""
"""The key of all contexts together. No context has it, since a blank one is called BLANK."""
BLANK = "(blank)"
EVERYTHING = "all"


@dataclass(frozen=True)
class Contexts:
    """Row i is in the context `keys[codes[i]]`, which users know as `names[codes[i]]`."""

    codes: np.ndarray
    keys: list[str]
    names: list[str]

    def groups(self) -> dict[str, np.ndarray]:
        """The positions of the rows of each context that has any."""
        order = np.argsort(self.codes, kind="stable")
        ends = np.cumsum(np.bincount(self.codes, minlength=len(self.keys))).tolist()
        spans = zip(self.keys, [0, *ends], ends, strict=False)
        return {key: order[start:end] for key, start, end in spans if end > start}

    def take(self, positions: np.ndarray) -> "Contexts":
        return Contexts(self.codes[positions], self.keys, self.names)

    def spelt(self, names: Mapping[str, str]) -> "Contexts":
        """With these names, by key, in place of its own."""
        return Contexts(self.codes, self.keys, [names.get(*each) for each in zip(self.keys, self.names, strict=True)])

    def row_keys(self) -> np.ndarray:
        return np.array(self.keys, dtype=object)[self.codes]

    def row_names(self) -> np.ndarray:
        return np.array(self.names, dtype=object)[self.codes]

    def name_column(self) -> pd.api.extensions.ExtensionArray:
        """`row_names` as pandas keeps text, without a Python string for each row."""
        return pd.array(self.names, dtype="str").take(self.codes)


@dataclass(frozen=True)
class ContextSpec:
    """Contexts are the values of a column, or its bins; letter case and stray spaces do not count.

    >>> spec = ContextSpec("age", (50,))
    >>> spec.assign(pd.DataFrame({"age": [50, 51, None]})).row_names().tolist()
    ['age <= 50', 'age > 50', '(blank)']
    """

    column: str | None = None
    bins: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.bins and self.column is None:
            raise InputError("Bins need a numeric context column to cut. Name one, or drop the bins.")
        if not np.isfinite(self.bins).all() or any(low >= high for low, high in pairwise(self.bins)):
            raise InputError(f"Bins must be finite and rise strictly, like 18,50,65; got {list(self.bins)}.")

    def assign(self, frame: pd.DataFrame) -> Contexts:
        if self.column is None:
            return Contexts(np.zeros(len(frame), dtype=np.int16), [POOLED], [EVERYTHING])
        if self.column not in frame:
            raise InputError(f"The rows lack the context column '{self.column}'. Add it.")
        column = frame[self.column]
        return self._by_bin(column) if self.bins else _by_value(column)

    def _by_bin(self, column: pd.Series) -> Contexts:
        try:
            values = read_numbers(column)
        except InputError as error:
            raise InputError(f"Bins need numbers to cut. {error}") from error
        edges = [tidy(edge) for edge in self.bins]
        names = [
            f"{self.column} <= {edges[0]}",
            *(f"{low} < {self.column} <= {high}" for low, high in pairwise(edges)),
            f"{self.column} > {edges[-1]}",
            BLANK,
        ]
        codes = np.where(np.isnan(values), len(names) - 1, np.searchsorted(self.bins, values))
        return Contexts(codes.astype(np.int16), [name.casefold() for name in names], names)


def _by_value(column: pd.Series) -> Contexts:
    codes, texts = read_texts(column)
    names: dict[str, str] = {}
    for text in texts:
        names.setdefault((text or BLANK).casefold(), text or BLANK)
    index = {key: position for position, key in enumerate(names)}
    # Sixteen-bit codes let numpy group the rows by radix sort.
    width = np.int16 if len(index) < 2**15 else np.int32
    merged = np.array([index[(text or BLANK).casefold()] for text in texts], dtype=width)
    return Contexts(merged[codes], list(names), list(names.values()))
