"""Numbers that are written with a unit, as numbers in the unit of their column."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_checks.reading.values.cells import MIXED, as_text, is_typed, refuse_first, to_mask, without
from data_checks.reading.values.durations import read_durations
from data_checks.reading.values.missing import present
from data_checks.reading.values.numbers import NumberReader, split_unit
from data_checks.reading.values.units import factor

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def without_units(cells: pa.Array) -> pa.Array:
    return cells if is_typed(cells) else _with_text(cells, split_unit(present(as_text(cells)))[0])


class QuantityReader:
    """A number without a unit is taken to be in the column's."""

    def __init__(self, unit: str, numbers: NumberReader) -> None:
        self._unit, self._numbers, self._second = unit, numbers, factor("s", unit)

    def __call__(self, cells: pa.Array) -> np.ndarray:
        if pa.types.is_duration(cells.type) and self._second:
            return self._numbers(cells.cast(pa.int64())) / _PER_SECOND[cells.type.unit] * self._second
        if is_typed(cells):
            return self._numbers(cells)
        text = present(as_text(cells))
        durations = read_durations(text) * self._second if self._second else np.full(len(text), np.nan)
        amounts, units = split_unit(without(text, pa.array(~np.isnan(durations))))
        coded = units.fill_null(self._unit).dictionary_encode()
        known = np.array([factor(unit, self._unit) for unit in coded.dictionary.to_pylist()], dtype=float)
        factors = known[coded.indices.to_numpy()]
        refuse_first(
            np.isnan(factors) & to_mask(units.is_valid()),
            text,
            f"cannot be converted to '{self._unit}', the unit that `data.units` gives this column. "
            "Write all its values in that unit.",
        )
        with np.errstate(over="ignore"):
            return np.where(np.isnan(durations), self._numbers(_with_text(cells, amounts)) * factors, durations)


def _with_text(cells: pa.Array, text: pa.Array) -> pa.Array:
    if cells.type != MIXED:
        return text
    return pa.StructArray.from_arrays([pc.cast(text, pa.string()), cells.field("number")], fields=list(MIXED))
