"""Whatever is wrong, the detector raises an InputError that names it."""

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector, InputError
from cppcoad.thresholds import FixedThreshold

UNREADABLE = [
    (lambda rows: None, "got a NoneType"),
    (lambda rows: "rows.csv", "got a str"),
    (lambda rows: np.zeros((2, 2, 2)), "2-D array"),
    (lambda rows: {"load": [1], "delay": [1, 2]}, "same length"),
    (lambda rows: [{"load": 1}, 2], "list of dicts"),
    (lambda rows: rows.drop(columns="protocol"), "'protocol'"),
    (lambda rows: pd.concat([rows, rows["load"]], axis=1), "Two columns are named 'load'"),
    (lambda rows: rows.rename(columns={"load": 1, "delay": "1"}), "Two columns are named '1'"),
    (lambda rows: rows.assign(load=pd.Timestamp(0)), "'load'.*datetime"),
    (lambda rows: rows.assign(load=1j), "'load'.*complex"),
    (lambda rows: rows.assign(load=[1.0] * (len(rows) - 1) + ["high"]), "'load'"),
    (lambda rows: rows.assign(load=[[1]] * len(rows)), "'load'"),
    (lambda rows: rows.assign(service=[["web"]] * len(rows)), "'service'"),
    (lambda rows: rows.assign(protocol=[["TCP"]] * len(rows)), "'protocol'"),
]


@pytest.fixture(scope="module")
def detector(traffic):
    return Detector(context="protocol").fit(traffic(300)[0])


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("context", [["a", "b"], "", 1.5], "context must name one column"),
        ("id", [["a"]], "id must name one column"),
        ("bins", [50, "50", ["old"], [None]], "list of edges"),
        ("method", ["cpp-coad", None, ["coad"]], "method must be one of"),
        ("alpha", [0, 1, np.nan, "0.1", None], "alpha must"),
        ("delta", [0, 1, "high"], "delta must"),
        ("eta", [0, np.inf, None], "eta must"),
        ("zeta", ["harmonic"], "zeta must be one of"),
        ("ties", [True], "ties must be one of"),
        ("rule", ["LORD", None, len], "rule must be one of"),
        ("calibration", ["new"], "calibration mode"),
        ("calibration_size", [0, 10.5, "50"], "calibration size"),
        ("early_stopping", ["no"], "early_stopping must"),
        ("source", [pd.DataFrame(), "rows.csv"], "source must be a function"),
        ("trust_decay", [-1, np.nan, "5"], "trust_decay must"),
        ("max_trust", [1, None], "max_trust must"),
        ("random_state", [None, -1, 0.5, 2**64, np.random.default_rng(0)], "seed"),
    ],
)
def test_bad_settings(name, values, message):
    for value in values:
        with pytest.raises(InputError, match=message):
            Detector(**{name: value})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        *UNREADABLE,
        (lambda rows: [], "no rows"),
        (lambda rows: rows[:0], "no rows"),
        (lambda rows: rows[:8], "too few"),
        (lambda rows: rows[["protocol"]], "no feature"),
    ],
)
def test_a_bad_history(traffic, spoil, message):
    with pytest.raises(InputError, match=message):
        Detector(context="protocol").fit(spoil(traffic(300)[0]))


@pytest.mark.parametrize(
    ("is_anomaly", "message"),
    [
        ([0, 1], "2 values for 300 rows"),
        (["normal"] * 300, "holds 'normal'"),
        ([1, -1] * 150, "holds -1"),
        ([0, np.nan] * 150, "holds nan"),
        (pd.array([False, None] * 150), "holds <NA>"),
        ([1] * 300, "0 nominal rows"),
        ("label", "lack the columns 'label'"),
    ],
)
def test_bad_labels(traffic, is_anomaly, message):
    with pytest.raises(InputError, match=message):
        Detector().fit(traffic(300)[0], is_anomaly)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        *UNREADABLE,
        (lambda rows: rows.drop(columns=["load", "secure"]), "'load', 'secure'"),
        (lambda rows: rows.rename(columns={"load": "Load"}), "Did you mean 'Load'"),
        (lambda rows: rows.to_numpy(), "lack the columns"),
        (lambda rows: rows.assign(secure="maybe"), "'secure' must hold booleans, but holds 'maybe'"),
    ],
)
def test_bad_rows_take_no_step(detector, traffic, spoil, message):
    rows = traffic(3)[0]
    last = detector.detect(rows)["step"].max()
    for call in (detector.detect, detector.explain, detector.add_nominal):
        with pytest.raises(InputError, match=message):
            call(spoil(rows))
    assert detector.detect(rows)["step"].min() == last + 1


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda rows: 1 / 0, "source failed with ZeroDivisionError"),
        (lambda rows: rows.to_numpy(), "must give a DataFrame"),
        (lambda rows: rows, "gave others"),
        (lambda rows: rows[["delay"]], "source's rows lack the columns 'load'"),
    ],
)
def test_a_bad_source(traffic, answer, message):
    history = traffic(300)[0]
    detector = Detector(context="protocol", method="c-coad", source=lambda context, count: answer(history))
    with pytest.raises(InputError, match=message):
        detector.fit(history).detect(history)


def test_an_unfitted_detector(traffic):
    for name in ("detect", "explain", "add_nominal", "save"):
        with pytest.raises(InputError, match="not fitted"):
            getattr(Detector(), name)(traffic(3)[0])


def test_a_bad_number_of_reasons(detector, traffic):
    with pytest.raises(InputError, match="top must"):
        detector.explain(traffic(3)[0], top=-1)


def test_bad_paths_leave_nothing_behind(detector, tmp_path):
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "absent" / "stream", tmp_path / "folder"):
        with pytest.raises(InputError, match="Cannot write"):
            detector.save(path)
        with pytest.raises(InputError, match="Cannot read"):
            Detector.load(path)
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


def test_an_own_rule_cannot_be_saved(traffic, tmp_path):
    with pytest.raises(InputError, match="rule of your own"):
        Detector(rule=FixedThreshold(0.1)).fit(traffic(300)[0]).save(tmp_path / "stream")
