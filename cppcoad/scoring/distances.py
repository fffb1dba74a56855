"""The scores that need no labels. Both work on standardised features."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import OneClassSVM

from cppcoad.rows.features import Rows


@dataclass
class KMeansDistance:
    """The distance to the nearest centre of the nominal rows."""

    clusters: int = 4
    fitted: dict[str, Any] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "KMeansDistance":
        scaling = _scaling(rows)
        with warnings.catch_warnings():
            # Fewer distinct rows than clusters only makes some centres coincide.
            warnings.simplefilter("ignore", ConvergenceWarning)
            kmeans = KMeans(min(self.clusters, len(rows)), random_state=seed).fit(_scaled(rows, scaling))
        return replace(self, fitted={**scaling, "centres": kmeans.cluster_centers_})

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        scaled = _scaled(rows, self.fitted)
        # A matrix product is quicker, but its last bits depend on the size of the batch.
        squares = [np.square(scaled - centre).sum(axis=1) for centre in self.fitted["centres"]]
        return np.sqrt(np.min(squares, axis=0))


@dataclass
class OneClassSvm:
    """How far a row lies outside a one-class SVM's boundary around the nominal rows."""

    nu: float = 0.1
    most_rows: int = 5000
    """Fitting takes quadratic time, so it uses a random sample of at most this many rows."""
    fitted: dict[str, Any] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "OneClassSvm":
        scaling = _scaling(rows)
        sample = rows.take(np.random.default_rng(seed).permutation(len(rows))[: self.most_rows])
        return replace(self, fitted={**scaling, "svm": OneClassSVM(nu=self.nu).fit(_scaled(sample, scaling))})

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        return -self.fitted["svm"].decision_function(_scaled(rows, self.fitted))


def _scaling(rows: Rows) -> dict[str, np.ndarray]:
    """Indicators keep their scale: standardised, a rare category would outweigh every number."""
    scale = np.ones(rows.matrix.shape[1])
    spread = rows.numbers.std(axis=0)
    varies = np.ptp(rows.numbers, axis=0) > 0
    scale[: len(spread)] = np.where(varies & (spread > 0) & ~rows.features.is_boolean, spread, 1.0)
    return {"mean": rows.matrix.mean(axis=0), "scale": scale}


def _scaled(rows: Rows, scaling: dict[str, np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray((rows.matrix - scaling["mean"]) / scaling["scale"])
