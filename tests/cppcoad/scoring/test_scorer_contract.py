"""One contract, for every kind of scorer that a user can give."""

import json
import re
from copy import deepcopy
from operator import itemgetter

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pyod.models.knn import KNN
from pyod.models.ocsvm import OCSVM
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.ensemble import IsolationForest, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from cppcoad import Detector, InputError, Scorer
from cppcoad.scoring.adapters import SHIPPED, as_scorer
from cppcoad.scoring.guard import score_rows
from cppcoad.scoring.twins import MixtureTwin

ELSEWHERE = pd.DataFrame(np.random.default_rng(5).normal([10, 0.5], [2, 1.1], (200, 2)), columns=["delay", "load"])
BY_NAME = make_column_transformer(
    (StandardScaler(), ["load", "delay"]), (OneHotEncoder(handle_unknown="ignore"), ["service"])
)
SCORES = {
    **{name: (name, None) for name in SHIPPED},
    "isolation forest": (IsolationForest(n_estimators=15), None),
    "classifier": (RandomForestClassifier(10), None),
    "pipeline": (make_pipeline(BY_NAME, LogisticRegression()), None),
    "search": (GridSearchCV(LogisticRegression(), {"C": [1, 2]}, cv=2), None),
    "in place": (make_pipeline(StandardScaler(copy=False), LogisticRegression()), None),
    "clusters": (make_pipeline(StandardScaler(), KMeans(2)), None),
    "neighbours": (LocalOutlierFactor(novelty=True), None),
    "fitted": (GaussianMixture(random_state=0).fit(ELSEWHERE), None),
    "pyod knn": (KNN(), None),
    "pyod pipeline": (make_pipeline(StandardScaler(), OCSVM()), None),
    "function": (itemgetter("load"), "higher"),
    "column": ("column:load", "higher"),
}


@pytest.fixture(scope="module", params=SCORES)
def given(request):
    return SCORES[request.param]


@pytest.fixture(scope="module")
def rows(traffic, prepared):
    return prepared(traffic(300)[0].drop(columns="protocol"))


@pytest.fixture(scope="module")
def fit(traffic, rows):
    def fit(scorer):
        is_anomaly = traffic(300)[1]
        kept = np.flatnonzero(~is_anomaly | scorer.needs_anomalies)
        return scorer.fit(rows.take(kept), is_anomaly[kept], 7)

    return fit


@pytest.fixture(scope="module")
def scorer(given, fit):
    return fit(as_scorer(*given))


@pytest.fixture(scope="module")
def detector(given, traffic):
    score, polarity = given
    settings = {"method": "coad", "ties": "conservative", "twin": MixtureTwin(1)}
    return Detector(score=score, polarity=polarity, **settings).fit(*traffic(900))


def test_scoring_is_pure(scorer, rows):
    assert isinstance(scorer, Scorer)
    matrix, frame, first = rows.matrix.copy(), rows.frame.copy(), score_rows(scorer, rows)
    assert score_rows(scorer, rows).tolist() == first.tolist()
    assert np.array_equal(rows.matrix, matrix)
    assert_frame_equal(rows.frame, frame)


def test_a_later_fit_leaves_an_earlier_one_alone_and_a_seed_repeats_it(given, scorer, fit, rows, traffic):
    config = as_scorer(*given)
    first = fit(config)
    config.fit(rows.take(np.arange(100)), traffic(300)[1][:100], 8)
    assert score_rows(first, rows).tolist() == score_rows(scorer, rows).tolist()


def test_order_does_not_matter(scorer, rows):
    order = np.random.default_rng(0).permutation(len(rows))
    assert score_rows(scorer, rows.take(order)).tolist() == score_rows(scorer, rows)[order].tolist()


def test_a_batch_equals_row_by_row_to_the_last_bit(scorer, rows):
    singly = [score_rows(scorer, rows.take(np.array([row])))[0] for row in range(20)]
    assert singly == score_rows(scorer, rows)[:20].tolist()


def test_anomalies_score_higher(scorer, rows, traffic):
    scores, is_anomaly = score_rows(scorer, rows), traffic(300)[1]
    assert np.median(scores[is_anomaly]) > np.median(scores[~is_anomaly])


@pytest.mark.parametrize("size", [50, 1e12, 1e300, np.inf])
def test_a_far_outlier_gets_the_smallest_p_value(detector, traffic, size):
    rows = traffic(100, seed=1, rate=0)[0]
    rows.loc[0, ["load", "delay", "secure", "service"]] = [size, size, False, "dns"]
    decisions = deepcopy(detector).detect(rows)
    assert decisions["p"][0] == decisions["p"].min() < 0.02
    assert np.isfinite(decisions["score"]).all()


def test_decisions_survive_saving(detector, traffic, tmp_path):
    rows, path = traffic(100, seed=1)[0], tmp_path / "stream"
    detector.save(path)
    try:
        loaded = Detector.load(path)
    except InputError as refusal:
        named = json.loads(re.search(r"trusted_types: (\[.*\])", str(refusal))[1])
        assert not [name for name in named if name.startswith(("cppcoad", "sklearn"))]
        loaded = Detector.load(path, trusted_types=named)
    assert_frame_equal(loaded.detect(rows), deepcopy(detector).detect(rows), check_exact=True)
