"""The user's own models as scorers. Polarity is settled here, once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone, is_classifier, is_outlier_detector, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import ExtraTreesClassifier, IsolationForest, RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from cppcoad.errors import InputError, require_choice, suggest
from cppcoad.rows.features import Rows
from cppcoad.scoring.distances import KMeansDistance, NearestCentre, OneClassSvm
from cppcoad.scoring.ensemble import TreeEnsemble
from cppcoad.scoring.forest import Forest
from cppcoad.scoring.guard import without_last_bits, wrap_user_errors
from cppcoad.scoring.protocols import Scorer

SHIPPED: dict[str, Callable[..., Scorer]] = {
    "forest": Forest,
    "one-class-svm": OneClassSvm,
    "k-means": KMeansDistance,
    "tree-ensemble": TreeEnsemble,
    "nearest-centre": NearestCentre,
}
BY_LABELS: dict[str, tuple[Scorer, Scorer]] = {
    "auto": (Forest(), KMeansDistance()),
    "recommended": (TreeEnsemble(), NearestCentre()),
}
"""Names that stand for one scorer where the history has anomalies to learn from, and another where not."""
_FORESTS = (RandomForestClassifier, ExtraTreesClassifier, IsolationForest)
"""These read 32-bit floats, so one cast saves both our copy and theirs."""
_SIGNS = {"higher": 1.0, "lower": -1.0}


@dataclass
class EstimatorScore:
    """A scikit-learn estimator or pipeline, or a PyOD detector."""

    estimator: Any
    method: str
    sign: float
    supervised: bool
    prefitted: bool

    @property
    def needs_anomalies(self) -> bool:
        return self.supervised and not self.prefitted

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "EstimatorScore":
        if self.prefitted:
            return self
        estimator = clone(self.estimator)
        parameters = estimator.get_params()
        unseeded = [name for name in parameters if name.endswith("random_state") and parameters[name] is None]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        by_name = any(isinstance(value, ColumnTransformer) for value in parameters.values())
        # A copy, here and in scoring, since an estimator with copy=False writes into its input.
        inputs = (rows.frame if by_name else rows.matrix).copy()
        estimator.fit(*((inputs, is_anomaly.astype(int)) if self.supervised else (inputs,)))
        return replace(self, estimator=estimator)

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        names = list(getattr(self.estimator, "feature_names_in_", []))
        if absent := [name for name in names if name not in rows.features.kinds]:
            raise InputError(
                f"The estimator was fitted on {', '.join(map(repr, absent))}, which the features lack. "
                "The id and an unbinned context are no features: use a copy of that column as id or context."
            )
        if not names and type(self.estimator) in _FORESTS:
            inputs = rows.matrix.astype(np.float32, order="C")
        else:
            inputs = (rows.frame[names] if names else rows.matrix).copy()
        output = np.asarray(getattr(self.estimator, self.method)(inputs))
        if output.ndim == 2:
            output = output.min(axis=1) if self.method == "transform" else output[:, -1]
        return without_last_bits(self.sign * output.astype(float))


@dataclass
class FunctionScore:
    """A function from a DataFrame of imputed features to one number a row."""

    function: Callable[..., Any]
    sign: float
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "FunctionScore":
        return self

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        return self.sign * np.asarray(self.function(rows.frame.copy()), dtype=float)


@dataclass
class ColumnScore:
    """A score that was computed elsewhere, and arrives as a numeric feature."""

    column: str
    sign: float
    needs_anomalies: ClassVar[bool] = False

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "ColumnScore":
        if self.column not in rows.features.numeric:
            raise InputError(
                f"The score column '{self.column}' is not among the numeric features. Add it to them."
                + suggest(self.column, rows.features.numeric)
            )
        return self

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        return self.sign * rows.numbers[:, rows.features.numeric.index(self.column)]


def as_scorer(score: Any, polarity: str | None = None) -> Scorer:
    """A shipped scorer's name, `column:NAME`, an estimator, a function or a `Scorer`, as a `Scorer`."""
    if polarity is not None:
        require_choice("polarity", polarity, _SIGNS)
    if isinstance(score, str) and score.startswith("column:"):
        return ColumnScore(score.removeprefix("column:"), _sign(polarity, None, "a score column"))
    if isinstance(score, str):
        require_choice("score", score, [*SHIPPED, "column:NAME"])
        score = SHIPPED[score]()
    if isinstance(score, type):
        raise InputError(f"The score must be an object, not a class. Write {score.__name__}().")
    if isinstance(score, Scorer):
        _sign(polarity, "higher", type(score).__name__)
        return score
    if hasattr(score, "fit") and hasattr(score, "get_params"):
        with wrap_user_errors(f"Inspecting the {type(score).__name__}"):
            return _adapt_estimator(score, polarity)
    if callable(score):
        return FunctionScore(score, _sign(polarity, None, "a function"))
    raise InputError(f"A {type(score).__name__} cannot score rows. Give an estimator, a function or a name.")


def _adapt_estimator(estimator: Any, polarity: str | None) -> EstimatorScore:
    final = estimator.steps[-1][1] if isinstance(estimator, Pipeline) else estimator
    name = type(final).__name__
    known: str | None
    if any(base.__module__.startswith("pyod.") for base in type(final).__mro__):
        sign = _sign(polarity, "higher", name)
        return EstimatorScore(estimator, "decision_function", sign, False, hasattr(final, "decision_scores_"))
    prefitted = _is_fitted(estimator)
    # A wrapper such as GridSearchCV passes on what kind it is, but not that it needs labels.
    supervised = is_classifier(final) or is_regressor(final) or final.__sklearn_tags__().target_tags.required
    if is_classifier(final):
        # Which class of a classifier fitted elsewhere is the anomaly is not ours to guess.
        methods, known = ["predict_proba", "decision_function"], None if prefitted else "higher"
        if len(getattr(final, "classes_", "01")) != 2:
            raise InputError(f"The fitted {name} has more than two classes. Wrap it in a function.")
    elif supervised:
        methods, known = ["predict"], None if prefitted else "higher"
    elif is_outlier_detector(final) or hasattr(final, "score_samples"):
        methods, known = ["score_samples", "decision_function"], "lower"
    elif type(final).__module__.startswith("sklearn.cluster"):
        methods, known = ["transform"], "higher"
    else:
        methods, known = ["decision_function", "predict"], None
    method = next((method for method in methods if hasattr(estimator, method)), None)
    if method is None:
        cure = "Set novelty=True." if hasattr(final, "novelty") else "Choose one that can."
        raise InputError(f"{name} cannot score new rows: it has no {' or '.join(methods)}. {cure}")
    return EstimatorScore(estimator, method, _sign(polarity, known, name), supervised, prefitted)


def _is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def _sign(given: str | None, known: str | None, what: str) -> float:
    if given and known and given != known:
        raise InputError(f"Anomalies get {known} scores from {what}, yet polarity is '{given}'. Leave it out.")
    polarity = given or known
    if polarity is None:
        raise InputError(
            f"It is not known whether anomalies get higher or lower scores from {what}. "
            "Set polarity to 'higher' or 'lower'."
        )
    return _SIGNS[polarity]
