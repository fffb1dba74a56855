"""Which features drove a row's score."""

from typing import Any

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.model.model import ContextModel, Model
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.features import Rows
from cppcoad.rows.tables import read_numbers
from cppcoad.scoring.guard import score_rows
from cppcoad.scoring.protocols import Scorer

_MOST_CANDIDATES = 40
_MOST_CELLS = 2**21
"""Each row is scored once for each candidate, so many rows are explained a piece at a time."""


def explain(model: Model, frame: pd.DataFrame, per_context: bool = True, top: int = 3) -> list[list[Reason]]:
    """For each row, the features that raise its score most, each with its value and what is usual."""
    require_top(top)
    rows = model.features.prepare(frame)
    groups = model.contexts(frame).groups() if per_context else {POOLED: np.arange(len(frame))}
    names = [*model.features.numeric, *model.features.vocabularies]
    values = frame[names].to_numpy(dtype=object, copy=True)
    for j, name in enumerate(model.features.numeric):
        values[:, j] = read_numbers(frame[name], model.features.is_boolean[j])
    piece = max(1, _MOST_CELLS // (_MOST_CANDIDATES * len(names)))
    reasons: list[list[Reason]] = [[] for _ in range(len(frame))]
    for key, positions in groups.items():
        context_model = model.context_model(key)
        pieces = np.split(positions, range(piece, len(positions), piece))
        effects = np.concatenate([_effects(model.scorer(key), context_model, rows.take(some)) for some in pieces])
        if guard := model.guard(key):
            excess = guard.training.excess(rows.take(positions))
            # The range alone gave such a row its score. Logarithms keep a lesser excess among the reasons.
            effects = np.where(excess.any(axis=1, keepdims=True), np.log1p(excess) + (excess > 0), effects)
        for position, effect in zip(positions, effects, strict=True):
            # A feature with a sliver of the effect would read as a reason, and is mostly noise.
            matters = (effect > 0) & (effect >= effect.max() / 10)
            strongest = [j for j in np.argsort(-effect, kind="stable")[:top] if matters[j]]
            reasons[position] = [_reason(model, context_model, names[j], j, values[position, j]) for j in strongest]
    return reasons


def require_top(top: object) -> None:
    if not isinstance(top, int | np.integer) or top < 0:
        raise InputError(f"top must be a whole number, 0 or more; got {top!r}.")


def _effects(scorer: Scorer, context_model: ContextModel, rows: Rows) -> np.ndarray:
    """What a value adds to the score: taken out of its row, plus put into a typical row.

    Taking out alone misses features that back each other up; putting in alone misses interactions.
    """
    width = rows.numbers.shape[1]
    actual = np.hstack([rows.numbers, rows.codes])
    typical = np.concatenate([context_model.nominal_quantiles[1], context_model.nominal_modes])

    def score(values: np.ndarray) -> np.ndarray:
        codes, near = values[:, width:].astype(np.int32), np.zeros(len(values), dtype=bool)
        return score_rows(scorer, Rows(rows.features, values[:, :width], codes, rows.texts, near))

    oddness = (actual != typical).astype(float)
    spread = context_model.nominal_quantiles[2] - context_model.nominal_quantiles[0]
    oddness[:, :width] = np.abs(rows.numbers - context_model.nominal_quantiles[1]) / np.where(spread > 0, spread, 1.0)
    columns = np.argsort(-oddness, axis=1, kind="stable")[:, :_MOST_CANDIDATES]
    row, column = np.repeat(np.arange(len(rows)), columns.shape[1]), columns.ravel()
    without, alone = actual[row], np.tile(typical, (len(row), 1))
    pair = np.arange(len(row))
    without[pair, column], alone[pair, column] = typical[column], actual[row, column]
    effects = np.zeros(actual.shape)
    effects[row, column] = (score(actual)[row] - score(without)) + (score(alone) - score(typical[None]))
    features = rows.features
    at_fence = ((rows.numbers <= features.low) | (rows.numbers >= features.high)) & features.fenced
    effects[:, :width][at_fence] = np.inf
    return effects


def _reason(model: Model, context_model: ContextModel, name: str, column: int, value: Any) -> Reason:
    if model.features.kinds[name] == "category":
        mode = model.features.vocabularies[name][
            context_model.nominal_modes[column - context_model.nominal_quantiles.shape[1]]
        ]
        return {"feature": name, "value": None if pd.isna(value) else str(value), "usual": mode}
    low, median, high = context_model.nominal_quantiles[:, column].tolist()
    # JSON has no infinity.
    value = None if pd.isna(value) else float(value) if np.isfinite(float(value)) else str(value)
    return {"feature": name, "value": value, "usual": [low, high], "median": median}
