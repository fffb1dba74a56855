"""Shipped scorers give scikit-learn's own numbers from plain arrays, with its compiled code or without."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import OneClassSVM

from cppcoad import InputError
from cppcoad.scoring import distances, trees
from cppcoad.scoring.distances import NearestCentre, OneClassSvm, svm_arrays
from cppcoad.scoring.ensemble import TreeEnsemble
from cppcoad.scoring.forest import Forest


@pytest.fixture(scope="module")
def data(traffic, prepared):
    table, is_anomaly = traffic(1200)
    rows = prepared(table.assign(load=table["load"] - 4 * is_anomaly))
    return rows.take(np.arange(800)), is_anomaly[:800], rows.take(np.arange(600, 1200))


@pytest.fixture(params=["compiled", "numpy"])
def compiled(request, monkeypatch):
    """Each way of scoring, with the other made to fail."""

    def gone(*_):
        raise ImportError

    def unwanted(*_):
        pytest.fail("fell back to numpy")

    if request.param == "numpy":
        monkeypatch.setattr(trees, "_compiled_walker", gone)
        monkeypatch.setattr(distances, "_compiled_margins", gone)
    else:
        monkeypatch.setattr(trees, "walk", unwanted)
        monkeypatch.setattr(distances, "svm_margins", unwanted)
    return request.param == "compiled"


@pytest.mark.usefixtures("compiled")
def test_the_forest(data):
    rows, is_anomaly, new = data
    forest = RandomForestClassifier(10, min_samples_leaf=3, random_state=0).fit(rows.matrix, is_anomaly)
    found = Forest().holding(forest).anomaly_score(new)
    np.testing.assert_allclose(found, forest.predict_proba(new.matrix)[:, 1], atol=1e-15)


@pytest.mark.usefixtures("compiled")
def test_the_ensemble(data):
    rows, is_anomaly, new = data
    pair = TreeEnsemble().classifiers(rows.matrix.astype(np.float32), is_anomaly, 0)
    expected = np.mean([each.predict_proba(new.matrix.astype(np.float32))[:, 1] for each in pair], axis=0)
    np.testing.assert_allclose(TreeEnsemble().holding(*pair).anomaly_score(new), expected, atol=1e-12)


def test_the_svm(data, compiled):
    rows, _, new = data
    svm, unscaled = OneClassSVM(nu=0.1).fit(rows.matrix), {"mean": np.array(0.0), "scale": np.array(1.0)}
    found = OneClassSvm(fitted=unscaled | svm_arrays(svm)).anomaly_score(new)
    np.testing.assert_allclose(found, -svm.decision_function(new.matrix), rtol=0, atol=0 if compiled else 1e-10)


def test_the_nearest_centre_is_that_of_a_plain_search(data):
    rows, is_anomaly, new = data
    scorer = NearestCentre().fit(rows, is_anomaly, 0)
    fitted = scorer.fitted
    gaps = ((new.matrix - fitted["mean"]) / fitted["scale"])[:, None] - fitted["centres"]
    expected = (np.linalg.norm(gaps, axis=2) / fitted["radii"]).min(axis=1)
    np.testing.assert_allclose(scorer.anomaly_score(new), expected, rtol=1e-8)


@pytest.mark.parametrize(("name", "value"), [("left", 0), ("right", 10**6), ("feature", 10**6), ("feature", -3)])
def test_damaged_trees_are_refused_and_never_walked(data, name, value):
    rows, is_anomaly, new = data
    forest = Forest(trees=2).fit(rows, is_anomaly, 0)
    forest.fitted[name][0] = value
    with pytest.raises(InputError, match="damaged"):
        replace(forest).anomaly_score(new)
