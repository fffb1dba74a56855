"""A fitted model. It holds nothing of a stream, and scoring changes nothing in it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import POOLED, ContextRule, Contexts
from cppcoad.rows.features import Features, Rows
from cppcoad.scoring.guard import score_rows
from cppcoad.scoring.protocols import Scorer


@dataclass(frozen=True)
class Part:
    """What serves one context, or all of them together."""

    name: str
    scorer: Scorer | None
    """None where the context borrows the pooled scorer."""
    trust: Trust
    training_scores: np.ndarray
    """Sorted scores of nominal training rows, which the fixed-threshold method cuts."""
    usual: np.ndarray
    """The 5%, 50% and 95% points of each numeric feature among nominal rows."""
    usual_codes: np.ndarray
    rows: int


@dataclass(frozen=True)
class Scored:
    contexts: Contexts
    scores: np.ndarray

    def take(self, positions: np.ndarray) -> "Scored":
        return Scored(self.contexts.take(positions), self.scores[positions])


@dataclass(frozen=True)
class Model:
    features: Features
    rule: ContextRule
    parts: dict[str, Part]
    fitted_keys: np.ndarray
    """The keys of the rows that it learnt from, which therefore may never calibrate it."""

    def part(self, key: str) -> Part:
        """A context that training never saw is served by the pooled part."""
        return self.parts.get(key) or self.parts[POOLED]

    def scorer(self, key: str) -> Scorer:
        scorer = self.part(key).scorer or self.parts[POOLED].scorer
        assert scorer is not None
        return scorer

    def contexts(self, frame: pd.DataFrame) -> Contexts:
        """The rows' contexts, spelt as they were in training."""
        found = self.rule.assign(frame)
        spelt = zip(found.keys, found.names, strict=True)
        return replace(found, names=[self.parts[key].name if key in self.parts else name for key, name in spelt])

    def score(self, frame: pd.DataFrame, per_context: bool = True) -> Scored:
        return self.score_prepared(self.features.prepare(frame), self.contexts(frame), per_context)

    def score_prepared(self, rows: Rows, contexts: Contexts, per_context: bool = True) -> Scored:
        if not per_context or len(contexts.keys) == 1:
            key = contexts.keys[0] if per_context else POOLED
            return Scored(contexts, score_rows(self.scorer(key), rows))
        # Contexts that share a scorer share one call to it.
        shared: dict[int, tuple[Scorer, list[np.ndarray]]] = {}
        for key, positions in contexts.groups().items():
            scorer = self.scorer(key)
            shared.setdefault(id(scorer), (scorer, []))[1].append(positions)
        scores = np.empty(len(rows))
        for scorer, groups in shared.values():
            positions = np.concatenate(groups)
            scores[positions] = score_rows(scorer, rows.take(positions))
        return Scored(contexts, scores)
