"""Raw cells: an Arrow array, typed if the format has types."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Spreadsheets and JSON mix types in a column. A typed 1.234 beside a written "1,5" must keep its value.
MIXED = pa.struct([("text", pa.string()), ("number", pa.float64())])

COLUMN = "<column>"

# Reads some columns again from the top, to settle what one batch leaves open.
Survey = Callable[[], Iterable[pa.Array]]


class CellError(Exception):
    """The cells that `bad` marks cannot be read. `problem` is about the first.

    The reader adds its place, and puts the column's name for `COLUMN`.
    """

    def __init__(self, bad: np.ndarray, problem: str) -> None:
        super().__init__(bad, problem)
        self.bad, self.position, self.problem = bad, int(bad.argmax()), problem


class AmbiguityError(CellError):
    """The cells are sound, and a setting must say how to read them. They never count as missing."""


def refuse_first(bad: pa.Array | np.ndarray, text: pa.Array, problem: str, error: type[CellError] = CellError) -> None:
    """Raise for the first bad cell, if there is one. `problem` follows the quoted value."""
    mask = bad if isinstance(bad, np.ndarray) else to_mask(bad)
    if mask.any():
        raise error(mask, f"{quote(text[int(mask.argmax())].as_py())} {problem}")


def read_tolerantly(reader: Callable[[pa.Array], Any], cells: pa.Array) -> tuple[Any, list[CellError]]:
    """What `reader` makes of the cells once those that it refuses are missing, and its refusals."""
    errors: list[CellError] = []
    while True:
        try:
            return reader(cells), errors
        except AmbiguityError:
            raise
        except CellError as error:
            errors.append(error)
            cells = blanked(cells, error.bad)


def to_mask(flags: pa.Array) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def quote(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(quote(value) for value in islice(values, most))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def from_values(values: Sequence[Any]) -> pa.Array:
    """Python values as cells, with no digit lost."""
    types = set(map(type, values)) - {type(None)}
    if types <= {str}:
        return pa.array(values, pa.string())
    if types == {float} or types == {bool}:
        return pa.array(values)
    texts = pa.array([None if pd.isna(value) is True else _spelt(value) for value in values], pa.string())
    numbers = pa.array([_typed_number(value) for value in values], pa.float64())
    return pa.StructArray.from_arrays([texts, numbers], fields=list(MIXED))


def _spelt(value: Any) -> str:
    is_plain_decimal = isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < 100
    return format(value, "f") if is_plain_decimal else str(value)


def _typed_number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | Real | Decimal):
        return None
    # By way of text, an integer too large for a float becomes infinite instead of raising.
    return float(str(value)) if isinstance(value, int) else float(value)


def plain(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array, without dictionary encoding."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def is_numeric(cells: pa.Array) -> bool:
    return bool(pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type))


def is_typed(cells: pa.Array) -> bool:
    """Whether the format itself says that they are numbers or flags."""
    return is_numeric(cells) or pa.types.is_boolean(cells.type) or pa.types.is_decimal(cells.type)


def as_text(cells: pa.Array) -> pa.Array:
    if cells.type == MIXED:
        return cells.field("text")
    if pa.types.is_boolean(cells.type):
        return pc.if_else(cells, "True", "False")
    if pa.types.is_floating(cells.type):
        # Arrow would write 1e+10 for a whole number that other formats spell out.
        coded = cells.cast(pa.float64()).dictionary_encode()
        texts = [None if np.isnan(value) else repr(value) for value in coded.dictionary.to_pylist()]
        return pa.array(texts, pa.string()).take(coded.indices)
    if pa.types.is_decimal(cells.type):
        # Arrow writes a small decimal with an exponent, and so a zero as 0E-10.
        text = cells.cast(pa.string())
        odd = pc.match_substring(text, "E").fill_null(False)
        return pc.replace_with_mask(text, odd, pa.array(map(_spelt, cells.filter(odd).to_pylist()), pa.string()))
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([None if value is None else str(value) for value in cells.to_pylist()], pa.string())


def blanked(cells: pa.Array, unwanted: np.ndarray) -> pa.Array:
    """Unlike `without`, for cells of any type."""
    return cells.take(pa.array(np.arange(len(cells)), mask=unwanted))


def without(text: pa.Array, unwanted: pa.Array) -> pa.Array:
    return pc.if_else(unwanted, pa.scalar(None, text.type), text)
