"""The scores that need no labels. All work on standardised features."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import OneClassSVM
from threadpoolctl import threadpool_limits

from cppcoad.rows.features import Rows
from cppcoad.scoring.guard import without_last_bits

_ROWS_PER_CENTRE = 8
_PRIOR_ROWS = 3
"""A centre's radius is drawn towards the mean radius as by this many rows."""
_ROWS_IN_CACHE = 512


@dataclass
class KMeansDistance:
    """The distance to the nearest centre of the nominal rows."""

    clusters: int = 4
    fitted: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "KMeansDistance":
        scaling = _scaling(rows)
        kmeans = _kmeans(_scaled(rows, scaling), min(self.clusters, len(rows)), seed)
        return replace(self, fitted={**scaling, "centres": kmeans.cluster_centers_})

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        scaled = _scaled(rows, self.fitted)
        # A matrix product is quicker, but its last bits depend on the size of the batch.
        squares = [np.square(scaled - centre).sum(axis=1) for centre in self.fitted["centres"]]
        return np.sqrt(np.min(squares, axis=0))


@dataclass
class NearestCentre:
    """The least distance to any of many centres of the nominal rows, in units of that centre's radius.

    So a row just off a tight cluster stands out, and one amid a loose cluster does not.
    """

    clusters: int = 256
    most_rows: int = 50_000
    fitted: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "NearestCentre":
        scaling = _scaling(rows)
        sample = _scaled(rows.take(np.random.default_rng(seed).permutation(len(rows))[: self.most_rows]), scaling)
        # The last bits of a sum depend on how many threads share it.
        with threadpool_limits(1, "openmp"):
            kmeans = _kmeans(sample, max(1, min(self.clusters, len(sample) // _ROWS_PER_CENTRE)), seed)
        used, labels, members = np.unique(kmeans.labels_, return_inverse=True, return_counts=True)
        centres = kmeans.cluster_centers_[used]
        squares = np.square(sample - centres[labels]).sum(axis=1)
        # Where the rows take few values, all lie on a centre.
        prior = _PRIOR_ROWS * max(squares.mean(), 1e-6)
        radii = np.sqrt((np.bincount(labels, squares) + prior) / (members - 1 + _PRIOR_ROWS))
        return replace(self, fitted={**scaling, "centres": centres, "radii": radii})

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        centres, radii = self.fitted["centres"], self.fitted["radii"]
        weights = np.vstack([-2 * centres.T, np.ones(len(centres)), np.square(centres).sum(axis=1)]) / radii**2
        scaled, distances = _scaled(rows, self.fitted), np.empty(len(rows))
        for start in range(0, len(rows), _ROWS_IN_CACHE):
            block = scaled[start : start + _ROWS_IN_CACHE]
            terms = np.column_stack([block, np.square(block).sum(axis=1), np.ones(len(block))])
            # The product only picks the centre, since its last bits depend on the size of the batch.
            nearest = (terms @ weights).argmin(axis=1)
            squares = np.square(block - centres[nearest]).sum(axis=1)
            distances[start : start + _ROWS_IN_CACHE] = np.sqrt(squares) / radii[nearest]
        return without_last_bits(distances)


@dataclass
class OneClassSvm:
    """How far a row lies outside a one-class SVM's boundary around the nominal rows."""

    nu: float = 0.1
    most_rows: int = 5000
    """Fitting takes quadratic time, so it uses a random sample of at most this many rows."""
    fitted: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "OneClassSvm":
        scaling = _scaling(rows)
        sample = rows.take(np.random.default_rng(seed).permutation(len(rows))[: self.most_rows])
        return replace(self, fitted=scaling | svm_arrays(OneClassSVM(nu=self.nu).fit(_scaled(sample, scaling))))

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        scaled = _scaled(rows, self.fitted)
        try:
            return -_compiled_margins(self.fitted, scaled)
        except (ImportError, AttributeError, TypeError, ValueError):
            # That interface is private to scikit-learn. If it changes, only the last bits and the speed do.
            return -svm_margins(self.fitted, scaled)


def svm_arrays(svm: Any) -> dict[str, np.ndarray]:
    arrays = {"vectors": svm.support_vectors_, "weights": svm.dual_coef_, "intercept": svm.intercept_}
    return arrays | {"gamma": np.array(svm._gamma)}


def svm_margins(svm: dict[str, np.ndarray], scaled: np.ndarray) -> np.ndarray:
    """Σ weight·exp(−gamma·|row − vector|²) + intercept. This defines the format."""
    margins = np.zeros(len(scaled))
    for vector, weight in zip(svm["vectors"], svm["weights"][0], strict=True):
        margins += weight * np.exp(-svm["gamma"] * np.square(scaled - vector).sum(axis=1))
    return margins + svm["intercept"]


def _compiled_margins(svm: dict[str, np.ndarray], scaled: np.ndarray) -> np.ndarray:
    from sklearn.svm._libsvm import decision_function

    count, width = svm["vectors"].shape
    if (width, svm["weights"].shape, svm["intercept"].shape) != (scaled.shape[1], (1, count), (1,)):
        raise ValueError("libsvm checks no shape")
    support, counts = np.arange(count, dtype=np.int32), np.full(2, count, dtype=np.int32)
    model = support, svm["vectors"], counts, svm["weights"], svm["intercept"]
    return decision_function(scaled, *model, svm_type=2, kernel="rbf", gamma=float(svm["gamma"])).ravel()


def _kmeans(scaled: np.ndarray, clusters: int, seed: int) -> KMeans:
    with warnings.catch_warnings():
        # Fewer distinct rows than clusters only makes some centres coincide.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return KMeans(clusters, random_state=seed).fit(scaled)


def _scaling(rows: Rows) -> dict[str, np.ndarray]:
    """Indicators keep their scale: standardised, a rare category would outweigh every number."""
    scale = np.ones(rows.matrix.shape[1])
    spread = rows.numbers.std(axis=0)
    varies = np.ptp(rows.numbers, axis=0) > 0
    scale[: len(spread)] = np.where(varies & (spread > 0) & ~rows.features.is_boolean, spread, 1.0)
    return {"mean": rows.matrix.mean(axis=0), "scale": scale}


def _scaled(rows: Rows, scaling: dict[str, np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray((rows.matrix - scaling["mean"]) / scaling["scale"])
