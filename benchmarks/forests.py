"""The scikit-learn forests behind a model's scorers, so that a baseline scores with the very same trees."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier

from cppcoad import Detector, oran
from cppcoad.model.model import Model
from cppcoad.scoring.forest import Forest

Forests = dict[str, RandomForestClassifier]


@contextmanager
def fitted_forests() -> Iterator[list[RandomForestClassifier]]:
    """Every forest that the shipped scorer fits inside this block."""
    with patch.object(Forest, "holding", autospec=True, side_effect=Forest.holding) as holding:
        forests: list[RandomForestClassifier] = []
        yield forests
        forests += [call.args[1] for call in holding.call_args_list]


def forests_of(model: Model, fitted: list[RandomForestClassifier]) -> Forests:
    """By context: the user's own estimator, or the one of `fitted` that the shipped scorer holds."""

    def behind(scorer: Any) -> RandomForestClassifier:
        if not isinstance(scorer, Forest):
            return scorer.estimator
        return next(
            each for each in fitted if np.array_equal(scorer.holding(each).fitted["value"], scorer.fitted["value"])
        )

    return {channel: behind(model.scorer(channel)) for channel in oran.CHANNELS}


def by_context(rows: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The positions of each context's rows, and their features as the forests take them without a copy."""
    matrix = rows[oran.FEATURES].to_numpy(dtype=np.float32)
    groups = rows.groupby(oran.CONTEXT).indices
    return {str(key): (positions, np.ascontiguousarray(matrix[positions])) for key, positions in groups.items()}


def bare_scores(forests: Forests, groups: dict[str, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    scores = np.empty(sum(len(positions) for positions, _ in groups.values()))
    for key, (positions, matrix) in groups.items():
        scores[positions] = forests[key].predict_proba(matrix)[:, 1]
    return scores


def model_of(detector: Detector) -> Model:
    model = detector._stream.model
    assert isinstance(model, Model)
    return model
