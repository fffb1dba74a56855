"""Whatever the caller passes, as a table and its values; or an error that names what cannot be read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cppcoad.errors import InputError, suggest
from cppcoad.names import FALSE_WORDS, TRUE_WORDS, distinct

_BOOLEANS = {"": np.nan, **dict.fromkeys(TRUE_WORDS, 1.0), **dict.fromkeys(FALSE_WORDS, 0.0)}


def as_frame(rows: Any) -> pd.DataFrame:
    """A DataFrame whose columns have distinct text names. A dict of single values is one row."""
    if isinstance(rows, Mapping) and rows and not any(map(pd.api.types.is_list_like, rows.values())):
        rows = [rows]
    forms = "Rows must be a DataFrame, a 2-D array or a list of dicts"
    if not pd.api.types.is_list_like(rows):
        raise InputError(f"{forms}; got a {type(rows).__name__}.")
    try:
        frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{forms}: {error}.") from error
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns are named {twice!r}. Rename one.")
    return frame


def require_columns(frame: pd.DataFrame, names: list[str], what: str = "The rows") -> None:
    present = set(frame.columns.tolist())
    absent = [name for name in names if name not in present]
    if absent:
        hint = suggest(absent[0], map(str, frame.columns))
        raise InputError(f"{what} lack the columns {', '.join(map(repr, absent))}. Add them.{hint}")


def read_texts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and the tidy text of each code."""
    try:
        return distinct(column)
    except TypeError as error:
        raise InputError(f"Column '{column.name}' must hold one value in each cell ({error}).") from error


def read_numbers(column: pd.Series, boolean: bool = False) -> np.ndarray:
    """Floats, with NaN for what is missing. A boolean may be a word, such as `yes` or `False`."""
    if column.dtype.kind in "mMc":  # numpy would turn these into floats without a word.
        raise InputError(f"Column '{column.name}' must hold numbers, but holds {column.dtype} values.")
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (OverflowError, TypeError, ValueError):
        codes, texts = read_texts(column)
    return np.array([_read_number(text, boolean, column.name) for text in texts], dtype=float)[codes]


def _read_number(text: str, boolean: bool, column: object) -> float:
    if not text or (boolean and text.casefold() in _BOOLEANS):
        return _BOOLEANS[text.casefold()]
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"Column '{column}' must hold {'booleans' if boolean else 'numbers'}, but holds {text!r}. "
            "Correct that value, or make it missing."
        ) from None
