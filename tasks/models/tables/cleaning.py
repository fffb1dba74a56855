"""Setting aside the rows of an unlabelled history that verdicts show, or suggest, to be anomalies."""

from dataclasses import replace

import numpy as np

from cppcoad.model.model import Model
from cppcoad.model.split import Split
from cppcoad.review.cleaning import pool_suspects, scorer_suspects
from cppcoad.rows.roles import Role
from tasks.ledger.records.models import Cleaning
from tasks.models.history.reading import History

_LEAST_RATE = 0.002
"""A backtest repeats nominal rows until anomalies are this rare, and no further."""


def without_scorer_suspects(history: History, split: Split, seed: int) -> Split:
    if (review := history.review) is None or not np.isnan(review.labels).any():
        return split
    matrix = np.column_stack([split.rows.matrix, split.contexts.codes])
    suspects = scorer_suspects(matrix, review.labels, review.for_pool, seed % 2**31)
    return replace(split, roles=np.where(suspects, Role.SET_ASIDE, split.roles))


def without_pool_suspects(history: History, split: Split, model: Model) -> tuple[Split, Cleaning | None]:
    """The holdout is cleaned with the pool, or its anomalies would make the screen pass over their like."""
    if (review := history.review) is None or review.files.table.labels is not None:
        return split, None
    rows = np.flatnonzero(review.for_pool & (review.steps == 0))
    if not (anomalies := int(split.is_anomaly[rows].sum())):
        return split, None
    scores = model.score_prepared(split.rows.take(rows), split.contexts.take(rows)).scores
    scores = model.cross_scores.in_place_of(scores, split.keys[rows])
    suspects, roles = rows[pool_suspects(scores, review.labels[rows], review.drawn[rows])], split.roles.copy()
    roles[suspects] = Role.SET_ASIDE
    return replace(split, roles=roles), {"anomalies": anomalies, "suspects": len(suspects)}


def ruled_out(history: History, split: Split) -> np.ndarray:
    """The rows that would have calibrated, had it not been for verdicts."""
    if (review := history.review) is None:
        return np.zeros(len(split.keys), dtype=bool)
    return (review.roles == Role.CALIBRATION) & (split.is_anomaly | (split.roles == Role.SET_ASIDE))


def anomaly_rate(history: History, suspects: np.ndarray) -> float:
    """Verdicts seek anomalies out, so their share of the reviewed rows says nothing. These are lower bounds."""
    if (review := history.review) is None:
        return float(history.is_anomaly.mean())
    of_files, is_odd = review.steps == 0, history.is_anomaly | suspects
    sample = of_files if review.files.table.labels is not None else of_files & (review.roles == Role.CALIBRATION)
    in_stream = history.is_anomaly[~of_files].sum() / max(1, review.seen["last_step"])
    return float(max(is_odd[sample].sum() / max(1, sample.sum()), in_stream, _LEAST_RATE))
