"""More columns of a chunk's inputs, so that their digest covers them: a series' usual bands, a degraded row's note."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from cppcoad.series.engine import Bands

_LOW, _HIGH, _RATE = "cppcoad:low:", "cppcoad:high:", "cppcoad:rate:"
_FINE = 1e-4
"""A band that is narrower than this share of its size needs all 64 bits."""
_COLUMN = "cppcoad:degraded"


def with_bands(inputs: pd.DataFrame, features: list[str], bands: "Bands") -> pd.DataFrame:
    """A counter's band is of its rate, so a feature with any counter also gets the values as they were judged."""
    columns: dict[str, np.ndarray] = {}
    for name, lows, highs in zip(features, bands.low.T, bands.high.T, strict=True):
        kind = float if ((highs > lows) & (highs - lows < _FINE * np.abs(highs))).any() else np.float32
        columns |= {_LOW + name: lows.astype(kind), _HIGH + name: highs.astype(kind)}
    if bands.values is not None and bands.is_rate is not None:
        columns |= {_RATE + features[j]: bands.values[:, j] for j in np.flatnonzero(bands.is_rate.any(axis=0))}
    return pd.concat([inputs, pd.DataFrame(columns, index=inputs.index)], axis=1)


def band_columns(feature: str) -> tuple[str, str]:
    return _LOW + feature, _HIGH + feature


def rate_column(feature: str) -> str:
    return _RATE + feature


def rates_in(row: Any, features: list[str]) -> list[str]:
    """The features whose bands are of a rate."""
    return [name for name in features if pd.notna(rate := row.get(_RATE + name)) and rate != row.get(name)]


def without_bands(inputs: pd.DataFrame) -> pd.DataFrame:
    return inputs[[name for name in inputs if not name.startswith((_LOW, _HIGH, _RATE))]]


def bands_in(row: Any, features: list[str]) -> dict[str, list[float]]:
    """Of the features that had a value and a past. `row` gives its cells by their columns."""
    bands = {name: [row.get(column) for column in band_columns(name)] for name in features}
    return {name: list(map(float, band)) for name, band in bands.items() if not any(map(pd.isna, band))}


class RowNote(TypedDict):
    reasons: list[str]
    filled: list[str]
    """The features that were missing, and that the inputs hold with a value from similar calibration rows."""


def with_notes(inputs: pd.DataFrame, codes: np.ndarray, notes: Sequence[RowNote]) -> pd.DataFrame:
    """`codes` gives each row's place in `notes`, or -1 if it is not degraded."""
    texts = pd.array([json.dumps(note) for note in notes], dtype="str")
    return inputs.assign(**{_COLUMN: texts.take(codes, allow_fill=True)})


def degraded_rows(inputs: pd.DataFrame) -> np.ndarray | None:
    return inputs[_COLUMN].notna().to_numpy() if _COLUMN in inputs else None


def row_notes(inputs: pd.DataFrame) -> list[RowNote | None]:
    texts = inputs[_COLUMN].tolist() if _COLUMN in inputs else [None] * len(inputs)
    return [json.loads(text) if isinstance(text, str) else None for text in texts]


def without_notes(inputs: pd.DataFrame) -> pd.DataFrame:
    return inputs.drop(columns=_COLUMN, errors="ignore")
