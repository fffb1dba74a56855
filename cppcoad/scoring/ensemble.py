"""The recommended score for a labelled history."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from cppcoad.rows.contexts import Contexts
from cppcoad.rows.features import MOST_CATEGORIES, Rows
from cppcoad.scoring.trees import LEAF, Nodes, Trees, pack_trees

_MOST_NOMINAL = 50_000
"""More nominal rows than this, and than there are anomalies, add little but time and size."""


@dataclass
class TreeEnsemble:
    """The mean of two probabilities that a row is an anomaly: by extra trees, and by gradient boosting.

    One ensemble serves all contexts and takes the context as an input, so each learns from all anomalies.
    """

    trees: int = 64
    rounds: int = 60
    contexts: list[str] = field(default_factory=list, repr=False)
    """The keys of the contexts that have an indicator column."""
    fitted: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = True

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int, contexts: Contexts | None = None) -> "TreeEnsemble":
        groups = contexts.groups() if contexts is not None and len(contexts.keys) > 1 else {}
        keys = sorted(groups, key=lambda key: (-len(groups[key]), key))[:MOST_CATEGORIES]
        matrix = _widened(rows, len(keys))
        for column, key in enumerate(keys, rows.matrix.shape[1]):
            matrix[groups[key], column] = 1
        nominal = np.random.default_rng(seed).permutation(np.flatnonzero(~is_anomaly))
        kept = np.sort(np.append(nominal[: max(_MOST_NOMINAL, is_anomaly.sum())], np.flatnonzero(is_anomaly)))
        return replace(self.holding(*self.classifiers(matrix[kept], is_anomaly[kept], seed)), contexts=keys)

    def classifiers(
        self, matrix: np.ndarray, is_anomaly: np.ndarray, seed: int
    ) -> tuple[ExtraTreesClassifier, HistGradientBoostingClassifier]:
        extra = ExtraTreesClassifier(
            self.trees, criterion="entropy", min_samples_leaf=2, max_features=0.5, random_state=seed
        )
        boosting = HistGradientBoostingClassifier(
            learning_rate=0.15,
            max_iter=self.rounds,
            max_depth=6,
            min_samples_leaf=10,
            l2_regularization=1.0,
            max_features=0.5,
            early_stopping=False,
            random_state=seed,
        )
        # The last bits of a sum depend on how many threads share it.
        with threadpool_limits(1, "openmp"):
            return extra.fit(matrix, is_anomaly), boosting.fit(matrix, is_anomaly)

    def holding(self, extra: ExtraTreesClassifier, boosting: HistGradientBoostingClassifier) -> "TreeEnsemble":
        trees = [*map(Nodes.of_classifier, extra.estimators_), *(_boosted(tree) for (tree,) in boosting._predictors)]
        baseline = np.array(boosting._baseline_prediction.item())
        return replace(self, fitted=pack_trees(trees, extra.n_features_in_) | {"baseline": baseline})

    def anomaly_score(self, rows: Rows, context: str | None = None) -> np.ndarray:
        matrix = _widened(rows, len(self.contexts))
        if context in self.contexts:
            matrix[:, rows.matrix.shape[1] + self.contexts.index(context)] = 1
        share = self._trees.total(matrix, slice(self.trees)) / self.trees
        return (share + expit(self.fitted["baseline"] + self._trees.total(matrix, slice(self.trees, None)))) / 2

    @cached_property
    def _trees(self) -> Trees:
        return Trees(self.fitted)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_trees"}


@dataclass(frozen=True)
class EnsembleInContext:
    """The shared ensemble, as the scorer of one context."""

    ensemble: TreeEnsemble
    context: str
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "EnsembleInContext":
        return self

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        return self.ensemble.anomaly_score(rows, self.context)


def _widened(rows: Rows, indicators: int) -> np.ndarray:
    matrix = np.zeros((len(rows), rows.matrix.shape[1] + indicators), dtype=np.float32)
    matrix[:, : rows.matrix.shape[1]] = rows.matrix
    return matrix


def _boosted(predictor: Any) -> Nodes:
    nodes = predictor.nodes
    left, right = (np.where(nodes["is_leaf"], LEAF, nodes[side].astype(int)) for side in ("left", "right"))
    return Nodes(left, right, nodes["feature_idx"], nodes["num_threshold"], nodes["value"])
