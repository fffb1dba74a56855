import json
from copy import deepcopy

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from cppcoad import Detector
from cppcoad.model import explain
from cppcoad.scoring.twins import MixtureTwin

USUAL = {"protocol": "UDP", "load": 1.0, "delay": 10.0, "secure": True, "service": "web"}


@pytest.fixture(scope="module", params=["forest", "k-means", "one-class-svm"])
def detector(request, traffic):
    return Detector(context="protocol", score=request.param, twin=MixtureTwin(1)).fit(*traffic(1500))


def test_the_feature_that_is_off_comes_first_with_its_contexts_range(detector):
    (reason,) = detector.explain([USUAL | {"load": 8.0}], top=1)[0]
    assert (reason["feature"], reason["value"]) == ("load", 8.0)
    assert reason["usual"] == pytest.approx([1 - 1.64, 1 + 1.64], abs=0.5)
    assert reason["median"] == pytest.approx(1, abs=0.3)


def test_an_infinite_value_is_the_reason_and_goes_into_json(detector):
    reasons = detector.explain([USUAL | {"delay": -np.inf, "load": None, "secure": "no"}])
    assert json.loads(json.dumps(reasons, allow_nan=False))[0][0]["value"] == "-inf"


def test_a_category_can_be_the_reason(traffic):
    detector = Detector(score=lambda rows: rows["service"] == "dns", polarity="higher").fit(traffic(300)[0])
    reasons = detector.explain([USUAL | {"service": "dns", "load": 9.0}, USUAL])
    assert reasons == [[{"feature": "service", "value": "dns", "usual": "web"}], []]


def test_explaining_changes_no_state(detector, traffic):
    rows, asked, unasked = traffic(30, seed=1)[0], deepcopy(detector), deepcopy(detector)
    asked.explain(rows)
    assert_frame_equal(rows, traffic(30, seed=1)[0])
    assert_frame_equal(asked.detect(rows), unasked.detect(rows), check_exact=True)


def test_explaining_in_pieces_gives_the_same_reasons(detector, traffic, monkeypatch):
    rows = traffic(30, seed=1)[0]
    together = detector.explain(rows)
    monkeypatch.setattr(explain, "_MOST_CELLS", 1000)
    assert detector.explain(rows) == together
