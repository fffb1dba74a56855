"""Honest scores for anomalies that the scorer learnt from, so that a backtest can use them."""

from dataclasses import replace

import numpy as np

from cppcoad.model.fitting import Recipe, Split, fit_scorer, settle_scorer
from cppcoad.model.model import CrossScores, Model
from cppcoad.rows.roles import Role

FOLDS = 4
_LEAST_ANOMALIES = 10
"""A backtest makes up anomalies if it has fewer."""


def cross_score(model: Model, split: Split, recipe: Recipe) -> Model:
    """Refit the scorers without each quarter of the anomalies in turn, and score that quarter."""
    anomalies = np.flatnonzero(split.is_anomaly & (split.roles == Role.SCORE))
    if len(anomalies) < _LEAST_ANOMALIES:
        return model
    anomalies = anomalies[np.argsort(split.keys[anomalies])]
    recipe = settle_scorer(recipe, split.shares()[0])
    learns_from_them = not isinstance(recipe.scorer, str) and recipe.scorer.needs_anomalies
    own, pooled = np.empty((2, len(anomalies)))
    for fold in (slice(start, None, FOLDS) for start in range(FOLDS)):
        held = anomalies[fold]
        refit = _without(held, model, split, recipe) if learns_from_them else model
        rows, contexts = split.rows.take(held), split.contexts.take(held)
        own[fold], pooled[fold] = (refit.score_prepared(rows, contexts, each).scores for each in (True, False))
    return replace(model, cross_scores=CrossScores(split.keys[anomalies], own, pooled))


def _without(held: np.ndarray, model: Model, split: Split, recipe: Recipe) -> Model:
    roles = split.roles.copy()
    roles[held] = Role.CALIBRATION
    shares = replace(split, roles=roles).shares()
    return replace(
        model, parts={share.key: replace(model.parts[share.key], scorer=fit_scorer(share, recipe)) for share in shares}
    )
