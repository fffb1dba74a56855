"""Honest scores for anomalies that the scorer learnt from, so that a backtest can use them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cppcoad.model.fitting import FitPlan, TrainingConfig, fit_scorer
from cppcoad.model.model import CrossScores, Model
from cppcoad.model.split import Split
from cppcoad.rows.roles import Role
from cppcoad.scoring.protocols import Scorer

FOLDS = 4
_LEAST_ANOMALIES = 10
"""A backtest makes up anomalies if it has fewer."""


@dataclass(frozen=True)
class Refit:
    """The scorers, by context, as fitted without one fold of the anomalies."""

    fold: int
    scorers: dict[str, Scorer | None]


def folds_to_refit(plan: FitPlan) -> range:
    """None under the paper's split, which keeps anomalies aside, nor for a scorer that does not learn from them."""
    learns = not isinstance(plan.config.scorer, str) and plan.config.scorer.needs_anomalies
    return range(FOLDS if learns and len(_learnt_anomalies(plan.split, plan.config)) else 0)


def refit_without(split: Split, config: TrainingConfig, fold: int) -> Refit:
    roles = split.roles.copy()
    roles[_learnt_anomalies(split, config)[fold::FOLDS]] = Role.CALIBRATION
    return Refit(fold, {rows.key: fit_scorer(rows, config) for rows in replace(split, roles=roles).by_context()})


def cross_score(model: Model, plan: FitPlan, refits: Iterable[Refit]) -> Model:
    """Score each fold of the anomalies with its refit, or with the model itself if there is none."""
    split, models = plan.split, dict.fromkeys(range(FOLDS), model)
    if not len(anomalies := _learnt_anomalies(split, plan.config)):
        return model
    for refit in refits:
        swapped = {key: replace(each, scorer=refit.scorers[key]) for key, each in model.context_models.items()}
        models[refit.fold] = replace(model, context_models=swapped)
    own, pooled = np.empty((2, len(anomalies)))
    for fold, scorer in models.items():
        rows, contexts = split.rows.take(anomalies[fold::FOLDS]), split.contexts.take(anomalies[fold::FOLDS])
        own[fold::FOLDS] = scorer.score_prepared(rows, contexts).scores
        pooled[fold::FOLDS] = scorer.score_prepared(rows, contexts, per_context=False).scores
    return replace(model, cross_scores=CrossScores(split.keys[anomalies], own, pooled))


def _learnt_anomalies(split: Split, config: TrainingConfig) -> np.ndarray:
    """The positions of those that need a cross score, in the order of their keys."""
    anomalies = np.flatnonzero(split.is_anomaly & (split.roles == Role.SCORE))
    if config.split == "paper" or len(anomalies) < _LEAST_ANOMALIES:
        return anomalies[:0]
    return anomalies[np.argsort(split.keys[anomalies])]
