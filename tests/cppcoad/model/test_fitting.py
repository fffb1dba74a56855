import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector, InputError
from cppcoad.scoring.twins import MixtureTwin


def test_small_contexts_and_those_without_anomalies_borrow_the_pooled_scorer(traffic):
    small, calm = traffic(50, seed=1)[0], traffic(400, seed=2, rate=0)[0]
    history = pd.concat([traffic(1000)[0], small.assign(protocol="small"), calm.assign(protocol="calm")])
    detector = Detector(context="protocol", method="c-coad", twin=MixtureTwin(1))
    summary = detector.fit(history, history["load"].to_numpy() > 5).summary().set_index("context")
    assert summary["scorer"].to_dict() == {"calm": "pooled", "small": "pooled", "TCP": "own", "UDP": "own"}
    row = traffic(1)[0].assign(load=5.0)
    decisions = detector.detect(pd.concat([row.assign(protocol=name) for name in ("small", "calm", "new")]))
    assert decisions["score"].nunique() == 1
    assert decisions["rows_used"].tolist() == [*summary["calibration_rows"][["small", "calm"]], 0]
    assert decisions["guarantee"].tolist() == ["empirical", "empirical", "none"]


def test_no_row_that_fits_the_scorer_or_the_twin_calibrates_and_no_anomaly_does():
    seen = {"scorer": set(), "twin": set()}

    class Spy:
        needs_anomalies = False

        def fit(self, rows, is_anomaly, seed):
            seen["scorer"].update(rows.matrix[:, 0])
            return self

        def anomaly_score(self, rows):
            return rows.matrix[:, 0]

        def draw(self, nominal, context, count, rng):
            seen["twin"].update(nominal.matrix[:, 0])
            return nominal

    numbers = np.arange(600.0)
    detector = Detector(score=Spy(), twin=Spy()).fit(numbers[:, None], numbers % 10 == 0)
    holdout, pool = detector._stream.model.context_model("").trust.holdout, detector._stream.store.pools[""][1]
    assert sorted([*seen["scorer"], *seen["twin"], *holdout, *pool]) == numbers[numbers % 10 > 0].tolist()


@pytest.mark.parametrize("columns", [["service"], ["secure"], ["service", "secure"], ["constant", "load"]])
def test_any_mix_of_features_fits_and_explains(traffic, columns):
    history = traffic(300)[0].assign(constant=1)[columns]
    detector = Detector().fit(history)
    assert len(detector.detect(history[:5])) == len(detector.explain(history[:5])) == 5


def test_a_context_of_one_row_or_of_anomalies_only_fits(traffic):
    history, is_anomaly = traffic(400)
    history.loc[is_anomaly, "protocol"], history.loc[0, "protocol"] = "attack", "lone"
    detector = Detector(context="protocol", score="k-means").fit(history, is_anomaly)
    assert (detector.detect(history)["guarantee"][history["protocol"] == "attack"] == "none").all()


def test_too_many_contexts_are_refused(traffic):
    with pytest.raises(InputError, match="bins"):
        Detector(context="load").fit(traffic(1100)[0])
