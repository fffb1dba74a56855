"""A fitted model. It holds nothing of a stream, and scoring changes nothing in it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import POOLED, Contexts, ContextSpec
from cppcoad.rows.features import Features, Rows
from cppcoad.rows.ranges import RangeGuard
from cppcoad.scoring.ensemble import EnsembleInContext, TreeEnsemble
from cppcoad.scoring.guard import score_rows
from cppcoad.scoring.protocols import Scorer


@dataclass(frozen=True)
class ContextModel:
    """What serves one context, or all of them together."""

    name: str
    scorer: Scorer | None
    """None where the context borrows the pooled scorer."""
    trust: Trust
    training_scores: np.ndarray
    """Sorted scores of nominal training rows, which the fixed-threshold method cuts."""
    nominal_quantiles: np.ndarray
    """The 5%, 50% and 95% points of each numeric feature among nominal rows."""
    nominal_modes: np.ndarray
    rows: int


@dataclass(frozen=True)
class Scored:
    contexts: Contexts
    scores: np.ndarray
    precedented: np.ndarray | None = None
    """Rows that score as out of range, though the history had nominal rows like them."""

    def take(self, positions: np.ndarray) -> "Scored":
        precedented = None if self.precedented is None else self.precedented[positions]
        return Scored(self.contexts.take(positions), self.scores[positions], precedented)


@dataclass(frozen=True)
class CrossScores:
    """The anomalies that the scorer learnt from, each as scored by a refit that did not. `keys` are sorted."""

    keys: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    own: np.ndarray = field(default_factory=lambda: np.empty(0))
    pooled: np.ndarray = field(default_factory=lambda: np.empty(0))

    def in_place_of(self, scores: np.ndarray, keys: np.ndarray, per_context: bool = True) -> np.ndarray:
        """The scorer flatters the anomalies that it learnt from, so the rows with their keys get the refits' scores."""
        scores, learnt = scores.copy(), np.isin(keys, self.keys)
        scores[learnt] = (self.own if per_context else self.pooled)[self.keys.searchsorted(keys[learnt])]
        return scores


@dataclass(frozen=True)
class Model:
    features: Features
    context_spec: ContextSpec
    context_models: dict[str, ContextModel]
    fitted_keys: np.ndarray
    """The keys of the rows that it learnt from, which therefore may never calibrate it."""
    guards: dict[str, RangeGuard] = field(default_factory=dict)
    """Empty without the range guard. A small context has none of its own."""
    cross_scores: CrossScores = field(default_factory=CrossScores)
    anomaly_level: float | None = None
    """Where the scorer learnt from anomalies, the score that 95% of them reach."""

    def context_model(self, key: str) -> ContextModel:
        """A context that training never saw is served by the pooled one."""
        return self.context_models.get(key) or self.context_models[POOLED]

    def context_name(self, key: str) -> str | None:
        """As a source or a twin is told it: None stands for all contexts."""
        return None if key == POOLED else self.context_models[key].name if key in self.context_models else key

    def learnt_from(self, keys: np.ndarray) -> np.ndarray:
        """For each row key, whether the scorer, twin or trust was fitted on that row."""
        fitted = self.fitted_keys
        return fitted[fitted.searchsorted(keys).clip(max=len(fitted) - 1)] == keys

    def scorer(self, key: str) -> Scorer:
        scorer = self.context_model(key).scorer or self.context_models[POOLED].scorer
        assert scorer is not None
        return scorer_in_context(scorer, key)

    def guard(self, key: str) -> RangeGuard | None:
        return self.guards.get(key) or self.guards.get(POOLED)

    def others_above(self, key: str, score: float) -> np.ndarray:
        """The sorted holdout scores above this one, of every context but this one."""
        scores, keys = self._holdouts
        start = scores.searchsorted(score, side="right")
        return scores[start:][keys[start:] != key] if key != POOLED else scores[:0]

    @cached_property
    def _holdouts(self) -> tuple[np.ndarray, np.ndarray]:
        own = {key: each.trust.holdout for key, each in self.context_models.items() if key != POOLED}
        scores = np.concatenate([np.empty(0), *own.values()])
        keys, order = np.array(list(own), dtype=object).repeat([*map(len, own.values())]), scores.argsort()
        return scores[order], keys[order]

    def contexts(self, frame: pd.DataFrame) -> Contexts:
        """The rows' contexts, spelt as they were in training."""
        return self.context_spec.assign(frame).spelt(self.context_names)

    @cached_property
    def context_names(self) -> dict[str, str]:
        return {key: each.name for key, each in self.context_models.items()}

    def score(self, frame: pd.DataFrame, per_context: bool = True) -> Scored:
        return self.score_prepared(self.features.prepare(frame), self.contexts(frame), per_context)

    def score_as(self, key: str, rows: Rows) -> np.ndarray:
        """The scores of rows that are all of one context."""
        return self.score_prepared(rows, Contexts(np.zeros(len(rows), dtype=np.int16), [key], [key])).scores

    def score_prepared(self, rows: Rows, contexts: Contexts, per_context: bool = True) -> Scored:
        if not per_context or len(contexts.keys) == 1:
            key = contexts.keys[0] if per_context else POOLED
            scores, guard = score_rows(self.scorer(key), rows), self.guard(key)
            return Scored(contexts, *guard.apply(rows, scores)) if guard else Scored(contexts, scores)
        # Contexts that share a scorer share one call to it.
        shared: dict[int, tuple[Scorer, dict[str, np.ndarray]]] = {}
        for key, positions in contexts.groups().items():
            scorer = self.scorer(key)
            shared.setdefault(id(scorer), (scorer, {}))[1][key] = positions
        scores, precedented = np.empty(len(rows)), np.zeros(len(rows), dtype=bool)
        for scorer, groups in shared.values():
            positions = np.concatenate(list(groups.values()))
            together = rows.take(positions)
            scores[positions] = score_rows(scorer, together)
            for key, own in groups.items():
                if guard := self.guard(key):
                    scores[own], precedented[own] = guard.apply(
                        rows.take(own) if len(groups) > 1 else together, scores[own]
                    )
        return Scored(contexts, scores, precedented if self.guards else None)


def scorer_in_context(scorer: Scorer, key: str) -> Scorer:
    return EnsembleInContext(scorer, key) if isinstance(scorer, TreeEnsemble) and key in scorer.contexts else scorer
