import numpy as np
import pytest
from pyod.models.ecod import ECOD
from sklearn.cluster import DBSCAN
from sklearn.ensemble import IsolationForest, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import LocalOutlierFactor

from cppcoad import Detector, InputError
from cppcoad.scoring.adapters import as_scorer
from cppcoad.scoring.forest import Forest

POINTS = np.arange(6.0)[:, None]


@pytest.mark.parametrize("score", [len, "column:load", LogisticRegression().fit(POINTS, [0, 1] * 3)])
def test_an_unknown_polarity_is_required(score):
    with pytest.raises(InputError, match="Set polarity"):
        Detector(score=score)


def test_polarity_lower_turns_the_score_round(traffic, prepared):
    rows = prepared(traffic(20)[0])
    for score in ("column:load", lambda frame: frame["load"]):
        assert as_scorer(score, "lower").anomaly_score(rows).tolist() == (-rows.frame["load"]).tolist()


@pytest.mark.parametrize(
    ("score", "polarity", "message"),
    [
        (IsolationForest(), "higher", "Leave it out"),
        ("k-means", "lower", "Leave it out"),
        (None, "lower", "without a score"),
        (len, "up", "polarity must be one of"),
        ("kmeans", None, "Did you mean 'k-means'"),
        (IsolationForest, None, r"IsolationForest\(\)"),
        (LocalOutlierFactor(), None, "novelty=True"),
        (DBSCAN(), None, "cannot score new rows"),
        (LogisticRegression().fit(POINTS, [0, 1, 2] * 2), "higher", "more than two classes"),
        (3, None, "cannot score rows"),
    ],
)
def test_what_cannot_score_is_refused_at_once(score, polarity, message):
    with pytest.raises(InputError, match=message):
        Detector(score=score, polarity=polarity)


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (ECOD(), "different batch"),
        (lambda rows: rows["load"] - rows["load"].mean(), "different batch"),
        (lambda rows: rows["load"].rank(), "different batch"),
        (lambda rows: rows["load"].cumsum(), "different batch"),
        (lambda rows: np.where(rows["load"] > 2, np.inf, rows["load"].rank()), "different batch"),
        (lambda rows: 1.0, "one a row"),
        (lambda rows: rows["load"] * np.nan, "NaN"),
        (lambda rows: rows["lod"], "The scorer failed with KeyError"),
        ("column:lod", "Did you mean 'load'"),
        (RandomForestClassifier(), "labelled anomalies"),
    ],
)
def test_an_unsound_scorer_is_refused_in_fitting(traffic, score, message):
    with pytest.raises(InputError, match=message):
        Detector(score=score, polarity="higher").fit(traffic(600, rate=0)[0])


def test_an_estimator_fitted_on_the_context_column_is_told_why_it_lacks_it(traffic):
    history = traffic(300)[0][["secure", "load"]]
    with pytest.raises(InputError, match="'secure', which the features lack"):
        Detector(context="secure", score=IsolationForest(n_estimators=2).fit(history)).fit(history)


def test_a_constant_scorer_is_warned_of(traffic):
    with pytest.warns(UserWarning, match="the same score"):
        Detector(score=lambda rows: np.zeros(len(rows)), polarity="higher").fit(traffic(200)[0])


def test_forest_equals_predict_proba(traffic, prepared):
    frame, is_anomaly = traffic(9000)
    rows, noisy = prepared(frame), is_anomaly[:400] | (np.arange(400) % 7 == 0)
    training = rows.take(np.arange(400))
    forest = RandomForestClassifier(20, max_depth=10, min_samples_leaf=5, random_state=4)
    expected = forest.fit(training.matrix, noisy).predict_proba(rows.matrix)[:, 1]
    assert Forest(20).fit(training, noisy, 4).anomaly_score(rows).tolist() == expected.tolist()
