"""Which values a column holds, and how often."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks import limits
from data_checks.reading.conversion import no_rows
from data_checks.reading.formats.source import Source
from data_checks.reading.values.cells import MIXED, as_text, to_mask
from data_checks.reading.values.durations import read_durations
from data_checks.reading.values.missing import NO_CONTEXT
from data_checks.reading.values.numbers import looks_like_number, split_unit

MANY_VALUES = 20
_ENOUGH_VALUES = 2 * limits.MAX_CATEGORIES
_STEP_ROWS = 4_000


@dataclass
class Census:
    """How often each value of a column occurs, in order of appearance, until there are enough to judge."""

    counts: Counter[str] = field(default_factory=Counter)
    is_nested: bool = False
    is_duration: bool = False

    def add(self, cells: pa.Array) -> None:
        self.is_nested |= pa.types.is_nested(cells.type) and cells.type != MIXED
        self.is_duration |= pa.types.is_duration(cells.type)
        for start in range(0, len(cells), _STEP_ROWS):
            if len(self.counts) > _ENOUGH_VALUES or self.is_nested:
                return
            found = pc.value_counts(as_text(cells[start : start + _STEP_ROWS]).drop_null())
            for value, count in zip(found.field(0).to_pylist(), found.field(1).to_pylist(), strict=True):
                self.counts[tidy(value)] += count


@dataclass(frozen=True)
class Values:
    """The different values of a column, in order of appearance, and how many rows have each."""

    text: pa.Array
    weights: np.ndarray

    @classmethod
    def of(cls, census: Census, unwanted: Collection[str]) -> Self:
        counts = {value: count for value, count in census.counts.items() if value.casefold() not in unwanted}
        return cls(pa.array(list(counts), pa.string()), np.array(list(counts.values()), dtype=int))

    @cached_property
    def numeric(self) -> np.ndarray:
        return looks_like_number(self.text)

    @cached_property
    def durations(self) -> np.ndarray:
        return ~np.isnan(read_durations(self.text))

    @cached_property
    def units(self) -> pa.Array:
        """Null where a value has none."""
        return split_unit(self.text)[1]

    def share(self, chosen: np.ndarray) -> float:
        return float(self.weights[chosen].sum() / max(self.weights.sum(), 1))

    def matching(self, pattern: str) -> np.ndarray:
        return to_mask(pc.match_substring_regex(self.text, pattern))

    def where(self, chosen: np.ndarray) -> list[str]:
        return list(self.text.filter(chosen).to_pylist())

    def nearly_all(self, chosen: np.ndarray) -> bool:
        """But for a few rows, or for a few words among many values."""
        strays = self.weights[~chosen].sum()
        few_strays = strays <= max(0.1 * self.weights.sum(), 1) and strays < self.weights[chosen].sum()
        return bool(few_strays or (chosen.sum() > MANY_VALUES and (~chosen).sum() <= 3))


def take_census(source: Source, context: int | None) -> tuple[list[Census], int]:
    """Of each column; and the number of rows."""
    censuses, rows = [Census() for _ in source.names], 0
    for batch in source.batches(range(len(source.names))) if source.names else ():
        rows += batch.size
        for at, cells in batch.columns.items():
            censuses[at].add(cells)
        if context is not None and len(set(map(fold, censuses[context].counts)) - NO_CONTEXT) > limits.MAX_CONTEXTS:
            raise InputError(
                f"{source.name}, column '{source.names[context]}': more than the limit of "
                f"{limits.MAX_CONTEXTS:,} contexts. If it is a number, group it with `--bins` (`data.bins`); "
                "otherwise choose a column with fewer values."
            )
    if not rows:
        raise no_rows(source)
    return censuses, rows
