"""The random forest score."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from cppcoad.rows.features import Rows
from cppcoad.scoring.trees import Nodes, Trees, pack_trees


@dataclass
class Forest:
    """The forest's probability that a row is an anomaly."""

    trees: int = 100
    max_depth: int | None = 10
    min_samples_leaf: int = 5
    fitted: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = True

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "Forest":
        forest = RandomForestClassifier(
            self.trees, max_depth=self.max_depth, min_samples_leaf=self.min_samples_leaf, random_state=seed
        )
        return self.holding(forest.fit(rows.matrix, is_anomaly))

    def holding(self, forest: RandomForestClassifier) -> "Forest":
        """The scorer of a forest that was fitted on nominal rows and anomalies."""
        return replace(self, fitted=pack_trees(map(Nodes.of_classifier, forest.estimators_), forest.n_features_in_))

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        return self._trees.total(rows.matrix) / len(self._trees)

    @cached_property
    def _trees(self) -> Trees:
        return Trees(self.fitted)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_trees"}
