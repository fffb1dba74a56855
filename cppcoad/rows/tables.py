"""Whatever the caller passes, as a table and its values; or an error that names what cannot be read."""

import warnings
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


def separate_labels(frame: pd.DataFrame, is_anomaly: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """The history without its label column, which would give the answer away, and a flag for each row."""
    if is_anomaly is None:
        return frame, np.zeros(len(frame), dtype=bool)
    if isinstance(is_anomaly, str):
        require_columns(frame, [is_anomaly])
        is_anomaly = frame[is_anomaly]
    flags = _as_flags(is_anomaly, len(frame))
    if not isinstance(is_anomaly, pd.Series) or (name := str(is_anomaly.name)) not in frame:
        return frame, flags
    if frame[name].astype(object).fillna(np.nan).tolist() == flags.tolist():
        return frame.drop(columns=name), flags
    warnings.warn(
        f"is_anomaly comes from the column '{name}', which is still in the history and may give the answer "
        "away. Drop that column, unless the stream has it too.",
        stacklevel=3,
    )
    return frame, flags


def _as_flags(is_anomaly: Any, count: int) -> np.ndarray:
    values = np.asarray(is_anomaly, dtype=object).ravel()
    if len(values) != count:
        raise InputError(f"is_anomaly has {len(values)} values for {count} rows. Give one a row.")
    if len(others := values[~pd.Series(values, dtype=object).isin([0, 1, False, True])]):
        raise InputError(f"is_anomaly must be true or false (1 or 0) for each row; it holds {others[0]!r}.")
    return values.astype(bool)
