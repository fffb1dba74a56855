"""Bring the arguments that the checks share into one form, and refuse those that do not fit."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cppcoad.errors import InputError


def encode_contexts(contexts: ArrayLike, rows: int) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and the name of each context that occurs."""
    codes, names = pd.factorize(pd.Series(contexts), sort=True, use_na_sentinel=False)
    _require_one_per_row("context", len(codes), rows)
    return codes, [str(name) for name in names]


def encode_labels(labels: ArrayLike, rows: int) -> np.ndarray:
    values = np.asarray(labels, dtype=float)
    _require_one_per_row("label", len(values), rows)
    return values


def require_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1; got {level!r}.")


def _require_one_per_row(what: str, given: int, rows: int) -> None:
    if given != rows:
        raise InputError(f"Give one {what} for each row; got {given:,} for {rows:,} rows.")
