"""The labels that `Detector.fit` is given."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.rows.tables import require_columns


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
