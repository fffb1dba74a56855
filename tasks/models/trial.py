"""Replaying a model on rows that it was not fitted on, to see how it would do."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cppcoad.model.model import Model
from cppcoad.names import Kind
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.metrics import Rates, decayed_sums, events
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryShelf, Pool

_FOLDS = 10
_MOST_ROWS = 30_000
_LEAST_ANOMALIES = 10
_PLANTED_SHARE = 0.1
LEAST_ROWS = 2 * _FOLDS


@dataclass(frozen=True)
class TrialRows:
    """Shuffled rows. Where labels give too few anomalies to judge by, made-up ones are planted among them."""

    frame: pd.DataFrame
    is_anomaly: np.ndarray
    planted: bool

    @classmethod
    def of(cls, frame: pd.DataFrame, is_anomaly: np.ndarray, kinds: dict[str, Kind], seed: int) -> "TrialRows":
        rng = np.random.default_rng(seed)
        chosen = rng.permutation(len(frame))[:_MOST_ROWS]
        frame, is_anomaly = frame.iloc[chosen], is_anomaly[chosen]
        if is_anomaly.sum() >= _LEAST_ANOMALIES:
            return cls(frame, is_anomaly, planted=False)
        odd = _distorted(frame, max(_LEAST_ANOMALIES, int(len(frame) * _PLANTED_SHARE)), kinds, rng)
        order = rng.permutation(len(frame) + len(odd))
        return cls(pd.concat([frame, odd]).iloc[order], np.append(is_anomaly, [True] * len(odd))[order], True)


def trial(model: Model, policy: Policy, rows: TrialRows) -> pd.DataFrame:
    """A row for each fold, which is decided as a stream against the other folds' nominal rows.

    Folds share no stream row, so their spread is the data's noise. The pool is reused, to have enough.
    """
    policy = replace(policy, mode="reuse", size=policy.calibration_size, early_stopping=None)
    scored = model.score(rows.frame, policy.parts.per_context)
    groups = scored.contexts.groups() if policy.parts.per_context else {POOLED: np.arange(len(rows.frame))}
    nominal = {key: positions[~rows.is_anomaly[positions]] for key, positions in groups.items()}
    results = []
    for fold in range(_FOLDS):
        stream = np.arange(fold, len(rows.frame), _FOLDS)
        others = {key: scored.scores[positions[positions % _FOLDS != fold]] for key, positions in nominal.items()}
        pool, seeded = Pool(MemoryShelf.holding(others)), replace(policy, seed=(policy.seed + fold) % 2**63)
        decided, _ = decide(model, seeded, scored.take(stream), pool, StreamState())
        truth = rows.is_anomaly[stream]
        happened = events(decided.alarm, truth.astype(float), decided.queried, decided.rows_used)
        rates = Rates.of(decayed_sums(happened, policy.delta), policy.eta)
        results.append(
            {
                "sfdr": rates.sfdr_low.mean(),
                "power": rates.power_low.mean(),
                "recall": decided.alarm[truth].mean() if truth.any() else np.nan,
                "query_rate": decided.queried.mean(),
            }
        )
    return pd.DataFrame(results)


def averages(folds: pd.DataFrame) -> dict[str, float]:
    """Each column's mean, and under `<column>_se` its standard error."""
    return {**folds.mean().fillna(0.0).to_dict(), **folds.sem().fillna(0.0).add_suffix("_se").to_dict()}


def _distorted(frame: pd.DataFrame, count: int, kinds: dict[str, Kind], rng: np.random.Generator) -> pd.DataFrame:
    """Real rows with about a third of their features changed: numbers by 3 to 8 standard deviations."""
    odd = frame.iloc[rng.integers(len(frame), size=count)].reset_index(drop=True)
    changed = rng.random((count, len(kinds))) < 1 / 3
    changed[np.arange(count), rng.integers(len(kinds), size=count)] = True
    for (name, kind), where in zip(kinds.items(), changed.T, strict=True):
        column = frame[name]
        if kind == "number":
            spread = np.nan_to_num(column[column.abs() < 1e30].std())
            other = odd[name] + spread * rng.uniform(3, 8, count) * rng.choice([-1, 1], count)
        else:
            other = pd.Series(column.unique()).sample(count, replace=True, random_state=rng, ignore_index=True)
        odd[name] = odd[name].mask(where, other)
    return odd
