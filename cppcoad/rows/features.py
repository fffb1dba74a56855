"""Imputation and encoding, learnt from the score split and then frozen with the model."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.rows.tables import read_numbers, read_texts, require_columns

MOST_CATEGORIES = 64
"""Only a column's commonest categories get an indicator; rarer and unseen ones get none."""
FENCE_SPANS = 1000.0
"""A number this many training ranges outside the training range is beyond any scorer's knowledge."""
HUGE = 1e30


@dataclass(frozen=True)
class Features:
    """`fills`, `low`, `high` and `fenced` follow `numeric`; each vocabulary starts with its mode."""

    kinds: dict[str, Kind]
    fills: np.ndarray
    low: np.ndarray
    high: np.ndarray
    fenced: np.ndarray
    vocabularies: dict[str, list[str]]

    @cached_property
    def numeric(self) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind != "category"]

    @cached_property
    def is_boolean(self) -> np.ndarray:
        return np.array([self.kinds[name] == "boolean" for name in self.numeric], dtype=bool)

    @classmethod
    def fit(cls, frame: pd.DataFrame, kinds: Mapping[str, Kind], is_anomaly: np.ndarray) -> "Features":
        numeric = [name for name, kind in kinds.items() if kind != "category"]
        numbers = read_matrix(frame, kinds)
        summaries = [_summarise(numbers[:, j], kinds[name], is_anomaly) for j, name in enumerate(numeric)]
        fills, low, high, fenced = np.array(summaries, dtype=float).reshape(-1, 4).T
        vocabularies = {name: _vocabulary(frame[name]) for name in kinds if kinds[name] == "category"}
        return cls(dict(kinds), fills, low, high, fenced.astype(bool), vocabularies)

    def prepare(self, frame: pd.DataFrame) -> "Rows":
        """Impute and encode. Column order and further columns do not matter."""
        require_columns(frame, list(self.kinds))
        numbers = read_matrix(frame, self.kinds)
        out_of_range = np.zeros(len(frame), dtype=bool)
        if not ((numbers >= self.low) & (numbers <= self.high)).all():
            numbers = np.where(np.isnan(numbers), self.fills, numbers)
            out_of_range = (((numbers < self.low) | (numbers > self.high)) & self.fenced).any(axis=1)
            numbers = np.clip(numbers, self.low, self.high)
        codes = np.empty((len(frame), len(self.vocabularies)), dtype=np.int32)
        texts = []
        for j, (name, vocabulary) in enumerate(self.vocabularies.items()):
            codes[:, j], known = _encode(frame[name], vocabulary)
            texts.append(known)
        return Rows(self, numbers, codes, texts, out_of_range)

    def fill_values(self) -> dict[str, float | str]:
        """What stands in for a missing value of each feature."""
        modes = {name: vocabulary[0] for name, vocabulary in self.vocabularies.items()}
        return {**dict(zip(self.numeric, self.fills.tolist(), strict=True)), **modes}

    def impute(self, frame: pd.DataFrame) -> pd.DataFrame:
        features = frame[list(self.kinds)]
        if not features.isna().to_numpy().any():
            return features
        # Integer, boolean and categorical columns cannot hold every fill.
        wider = {
            name: object if self.kinds[name] == "category" else float
            for name, column in features.items()
            if column.hasnans and column.dtype not in (float, object, "str")
        }
        return features.astype(wider).fillna(self.fill_values())


@dataclass(frozen=True)
class Rows:
    """Rows as a `Scorer` or a `Twin` receives them, with missing values filled in.

    Only `matrix`, `frame` and `len(rows)` are public. The other attributes may change.
    """

    features: Features
    numbers: np.ndarray
    codes: np.ndarray
    texts: list[list[str]]
    out_of_range: np.ndarray
    """Whether a row has a number beyond the fences."""

    @property
    def far(self) -> np.ndarray:
        """The first release's name of `out_of_range`."""
        return self.out_of_range

    def __setstate__(self, state: dict[str, object]) -> None:
        # A user's stored scorer may hold rows of the first release.
        vars(self).update({"out_of_range" if name == "far" else name: value for name, value in state.items()})

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, positions: np.ndarray) -> "Rows":
        numbers, codes, out_of_range = self.numbers[positions], self.codes[positions], self.out_of_range[positions]
        return Rows(self.features, numbers, codes, self.texts, out_of_range)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The rows as an array: numbers and booleans in the features' order, then the categories, one-hot encoded."""
        vocabularies = self.features.vocabularies.values()
        indicators = [self.codes[:, [j]] == np.arange(len(known)) for j, known in enumerate(vocabularies)]
        return np.hstack([self.numbers, *indicators]) if indicators else self.numbers

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows as a DataFrame with a column for each feature: categories as text, booleans as 0 and 1."""
        columns = dict(zip(self.features.numeric, self.numbers.T, strict=True))
        for j, name in enumerate(self.features.vocabularies):
            columns[name] = np.array(self.texts[j], dtype=object)[self.codes[:, j]]
        return pd.DataFrame({name: columns[name] for name in self.features.kinds})


def infer_kinds(frame: pd.DataFrame) -> dict[str, Kind]:
    """The kind of each column, from what it holds."""
    kinds: dict[str, Kind] = {}
    for name, column in frame.items():
        holds = pd.api.types.infer_dtype(column, skipna=True)
        if holds == "boolean":
            kinds[name] = "boolean"
        elif holds in {"floating", "integer", "mixed-integer-float", "decimal", "empty"}:
            kinds[name] = "number"
        elif holds in {"string", "categorical"}:
            kinds[name] = "category"
        else:
            raise InputError(
                f"Column '{name}' holds {holds} values. Drop it, or make it all numbers, booleans or text."
            )
    return kinds


def read_matrix(frame: pd.DataFrame, kinds: Mapping[str, Kind]) -> np.ndarray:
    """A column for each feature that is no category, with NaN for what is missing."""
    # By position, since picking columns by name would be a quarter of the time to decide one row.
    places = {name: at for at, name in enumerate(frame.columns.tolist())}
    numeric = frame.take([places[name] for name, kind in kinds.items() if kind != "category"], axis=1)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(numeric.dtypes.tolist())):
        return numeric.to_numpy(dtype=float)
    return np.array([read_numbers(column, kinds[name] == "boolean") for name, column in numeric.items()]).T


def _summarise(values: np.ndarray, kind: Kind, is_anomaly: np.ndarray) -> tuple[float, float, float, bool]:
    ordinary = values[np.abs(values) < HUGE]
    if not len(ordinary):
        return 0.0, -HUGE, HUGE, True
    fill = float(ordinary.mean() > 0.5) if kind == "boolean" else float(np.median(ordinary))
    least, most = float(ordinary.min()), float(ordinary.max())
    # A constant column says nothing about its scale, so its fences stand much further out.
    reach = FENCE_SPANS * (most - least or FENCE_SPANS * (1 + abs(most)))
    nominal = values[~is_anomaly]
    # Where nominal rows are often infinite (a rate over no time), infinity is no sign of an anomaly.
    often_huge = (np.abs(nominal) >= HUGE).sum() > max(1, len(nominal) / 1000)
    return fill, max(least - reach, -HUGE), min(most + reach, HUGE), not often_huge


def _vocabulary(column: pd.Series) -> list[str]:
    codes, texts = read_texts(column)
    counts: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for text, count in zip(texts, np.bincount(codes).tolist(), strict=True):
        if text:
            counts[text.casefold()] += count
            spellings.setdefault(text.casefold(), text)
    commonest = sorted(counts, key=lambda key: (-counts[key], key))[:MOST_CATEGORIES]
    return [spellings[key] for key in commonest] or ["(missing)"]


def _encode(column: pd.Series, vocabulary: list[str]) -> tuple[np.ndarray, list[str]]:
    codes, texts = read_texts(column)
    known = list(vocabulary)
    index = {text.casefold(): position for position, text in enumerate(known)} | {"": 0}
    for text in texts:
        if text.casefold() not in index:
            index[text.casefold()] = len(known)
            known.append(text)
    return np.array([index[text.casefold()] for text in texts], dtype=np.int32)[codes], known
