"""The random forest score."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree._tree import Tree

from cppcoad.rows.features import Rows

_ROWS_IN_CACHE = 8192


@dataclass
class Forest:
    """The forest's probability that a row is an anomaly.

    The trees are kept as a few flat arrays, which store and load far faster than estimators do, and
    are walked directly, which spares `predict_proba`'s cost for each call.
    """

    trees: int = 100
    max_depth: int | None = 10
    min_samples_leaf: int = 5
    fitted: dict[str, Any] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = True

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "Forest":
        forest = RandomForestClassifier(
            self.trees, max_depth=self.max_depth, min_samples_leaf=self.min_samples_leaf, random_state=seed
        )
        return self.holding(forest.fit(rows.matrix, is_anomaly))

    def holding(self, forest: RandomForestClassifier) -> "Forest":
        """The scorer of a forest that was fitted on nominal rows and anomalies."""
        states = [estimator.tree_.__getstate__() for estimator in forest.estimators_]
        fitted = {
            "width": int(forest.n_features_in_),
            "sizes": np.array([state["node_count"] for state in states]),
            "nodes": np.concatenate([state["nodes"] for state in states], dtype=states[0]["nodes"].dtype),
            "shares": np.concatenate([state["values"][:, 0, 1] for state in states]),
        }
        return replace(self, fitted=fitted)

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        matrix = np.ascontiguousarray(rows.matrix, dtype=np.float32)
        total = np.zeros(len(matrix))
        for start in range(0, len(matrix), _ROWS_IN_CACHE):
            block, votes = matrix[start : start + _ROWS_IN_CACHE], total[start : start + _ROWS_IN_CACHE]
            for tree, shares in self._walkers:
                votes += shares.take(tree.apply(block))
        return total / len(self._walkers)

    @cached_property
    def _walkers(self) -> list[tuple[Tree, np.ndarray]]:
        ends = np.cumsum(self.fitted["sizes"])[:-1]
        walkers = []
        for nodes, shares in zip(
            np.split(self.fitted["nodes"], ends), np.split(self.fitted["shares"], ends), strict=True
        ):
            tree = Tree(self.fitted["width"], np.ones(1, dtype=np.intp), 1)
            values = shares.reshape(-1, 1, 1)
            tree.__setstate__({"max_depth": 0, "node_count": len(nodes), "nodes": nodes, "values": values})
            walkers.append((tree, shares))
        return walkers

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_walkers"}
