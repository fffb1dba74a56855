"""What was usual for each value of a series. It is two more columns of a chunk's inputs, so their digest covers it."""

from typing import Any

import numpy as np
import pandas as pd

_LOW, _HIGH = "cppcoad:low:", "cppcoad:high:"
_FINE = 1e-4
"""A band that is narrower than this share of its size needs all 64 bits."""


def with_bands(inputs: pd.DataFrame, features: list[str], low: np.ndarray, high: np.ndarray) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for name, lows, highs in zip(features, low.T, high.T, strict=True):
        kind = float if ((highs > lows) & (highs - lows < _FINE * np.abs(highs))).any() else np.float32
        columns |= {_LOW + name: lows.astype(kind), _HIGH + name: highs.astype(kind)}
    return pd.concat([inputs, pd.DataFrame(columns, index=inputs.index)], axis=1)


def band_columns(feature: str) -> tuple[str, str]:
    return _LOW + feature, _HIGH + feature


def without_bands(inputs: pd.DataFrame) -> pd.DataFrame:
    return inputs[[name for name in inputs if not name.startswith((_LOW, _HIGH))]]


def bands_in(row: Any, features: list[str]) -> dict[str, list[float]]:
    """Of the features that had a value and a past. `row` gives its cells by their columns."""
    bands = {name: [row.get(column) for column in band_columns(name)] for name in features}
    return {name: list(map(float, band)) for name, band in bands.items() if not any(map(pd.isna, band))}
