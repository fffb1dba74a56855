from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from cppcoad import Detector, InputError
from cppcoad.scoring.twins import MixtureTwin

pytestmark = pytest.mark.filterwarnings("error")
QUICK = {"context": "protocol", "score": "k-means", "twin": MixtureTwin(1)}
FORMS = {
    "dicts": lambda frame: frame.to_dict("records"),
    "lists": lambda frame: frame.to_dict("list"),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda frame: frame.astype({"protocol": "category", "service": "category"}),
    "objects": lambda frame: frame.astype(object),
}
STREAM_FORMS = {
    "reordered": lambda frame: frame.iloc[:, ::-1],
    "label left in": lambda frame: frame.assign(label=1, when=pd.Timestamp(0)),
    "text": lambda frame: frame.astype(str),
    "yes and no": lambda frame: frame.assign(secure=np.where(frame["secure"], " Yes", "no")),
    "ones and zeros": lambda frame: frame.astype({"secure": int}),
    "letter case": lambda frame: frame.assign(protocol=frame["protocol"].str.lower() + " "),
}


@pytest.fixture(scope="module")
def gappy(traffic):
    def make(count, seed=0):
        frame = traffic(count, seed, rate=0)[0]
        frame.loc[::9, "delay"], frame.loc[::11, "service"] = None, None
        return frame

    return make


@pytest.fixture(scope="module")
def fitted(gappy):
    return Detector(**QUICK).fit(gappy(600))


@pytest.fixture
def detector(fitted):
    return deepcopy(fitted)


@pytest.fixture
def rows(gappy):
    return gappy(20, seed=1)


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_the_history_gives_the_same_decisions(detector, gappy, rows, form):
    assert_frame_equal(Detector(**QUICK).fit(FORMS[form](gappy(600))).detect(rows), detector.detect(rows))


@pytest.mark.parametrize("form", FORMS | STREAM_FORMS)
def test_any_form_of_the_rows_gives_the_same_decisions(detector, rows, form):
    other = (FORMS | STREAM_FORMS)[form](rows)
    assert_frame_equal(deepcopy(detector).detect(other), deepcopy(detector).detect(rows))
    assert detector.explain(other) == detector.explain(rows)


def test_arrays_go_by_column_number():
    rng = np.random.default_rng(0)
    history = np.column_stack([rng.integers(2, size=3000), rng.normal(size=3000)])

    def source(context, count):
        return pd.DataFrame(np.column_stack([np.full(count, int(context)), rng.normal(size=count)]))

    detector = Detector(context=0, twin=history, source=source).fit(history)
    decisions = detector.detect(pd.DataFrame([[1, 0.0], [0, 9.0]]))
    assert decisions[["context", "alarm", "rows_used"]].iloc[1].tolist() == ["0", True, 2000]
    assert decisions["context"][0] == "1"


def test_decisions_have_the_rows_index_and_the_documented_columns(detector, rows):
    rows.index = ["x"] * len(rows)
    decisions = detector.detect(rows)
    assert " ".join(decisions) == "step id context score q queried rows_used p z threshold alarm guarantee notify"
    assert decisions.index.equals(rows.index)
    assert decisions["alarm"].equals(decisions["z"] <= decisions["threshold"])
    assert decisions["p"].notna().equals(decisions["queried"])


def test_a_dict_is_one_row_and_an_empty_batch_is_no_step(detector, rows):
    for nothing in ([], rows[:0], pd.DataFrame()):
        detector.add_nominal(nothing)
        assert detector.detect(nothing).shape == (0, 13)
        assert detector.explain(nothing) == []
    assert detector.detect(rows.iloc[0].to_dict())["step"].tolist() == [1]


def test_a_row_of_nothing_but_gaps_is_decided(detector, rows):
    assert detector.detect([dict.fromkeys(rows)])[["context", "guarantee"]].iloc[0].tolist() == [
        "(blank)",
        "none",
    ]


def test_an_unseen_context_gains_a_guarantee_with_calibration_rows(detector, rows, traffic):
    new = rows.assign(protocol="ICMP")
    assert set(detector.detect(new)["guarantee"]) == {"none"}
    detector.add_nominal(traffic(50, seed=2, rate=0)[0].assign(protocol="icmp"))
    assert set(detector.detect(new)["guarantee"]) == {"empirical"}


def test_ids_are_passed_on_and_a_binned_context_stays_a_feature(traffic):
    history = traffic(600)[0].assign(key=[f"{number:05}" for number in range(600)])
    detector = Detector(context="delay", bins=np.array([10]), id="key", twin=MixtureTwin(1)).fit(history)
    rows = history[:2].assign(delay=[9.0, 99.0])
    assert detector.detect(rows)[["id", "context"]].to_numpy().tolist() == [
        ["00000", "delay <= 10"],
        ["00001", "delay > 10"],
    ]
    assert detector.explain(rows)[1][0]["feature"] == "delay"


@pytest.mark.parametrize("dtype", [bool, int, float, object, "boolean", "Int64", "category"])
def test_a_label_column_is_no_feature(traffic, rows, dtype):
    history, is_anomaly = traffic(300)
    expected = Detector(**QUICK).fit(history, is_anomaly).detect(rows)
    history["label"] = pd.Series(is_anomaly).astype(dtype)
    for label in ("label", history["label"]):
        assert_frame_equal(Detector(**QUICK).fit(history, label).detect(rows), expected)


def test_the_column_that_the_labels_come_from_is_warned_of(traffic):
    history, is_anomaly = traffic(300)
    history["class"] = np.where(is_anomaly, "attack", "normal")
    with pytest.warns(UserWarning, match="'class'.*give the answer away"):
        Detector(**QUICK).fit(history, history["class"] != "normal")


def test_rows_that_the_model_learnt_from_do_not_calibrate_it_in_silence(traffic):
    history = traffic(600, rate=0)[0]
    with pytest.warns(UserWarning, match="learnt from"):
        Detector(**QUICK).fit(history).add_nominal(history)
    history["key"] = range(600)
    detector = Detector(**QUICK, id="key").fit(history)
    before = detector.summary()
    with pytest.raises(InputError, match="learnt from"):
        detector.add_nominal(history[:20])
    assert_frame_equal(detector.summary(), before)


def test_new_rows_that_merely_equal_old_ones_calibrate(traffic):
    history, new = (traffic(600, seed)[0][["secure", "service"]] for seed in (0, 1))
    detector = Detector().fit(history)
    before = detector.summary()["calibration_rows"][0]
    detector.add_nominal(new)
    assert detector.summary()["calibration_rows"][0] == before + 600


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
def test_rows_are_lacking_only_where_no_source_can_supply_them(traffic, source, mode):
    def summary(**settings):
        return Detector(**QUICK, method="c-coad", calibration=mode, **settings).fit(traffic(600)[0]).summary()

    alone = summary()
    assert (alone["rows_lacking"] + alone["calibration_rows"]).tolist() == [199, 199]
    assert alone["quiet_alarm_rate"].tolist() == pytest.approx([0.005, 0.005])
    assert summary(source=source)["rows_lacking"].tolist() == [0, 0]
    assert summary(source=source, calibration_size=150)["rows_lacking"].tolist() == [49, 49]


def test_fitting_again_starts_a_new_stream_and_a_failed_fit_keeps_the_old(detector, gappy, rows):
    first = detector.detect(rows)
    with pytest.raises(InputError):
        detector.fit(rows[:3])
    assert detector.detect(rows)["step"][0] == len(rows) + 1
    assert_frame_equal(detector.fit(gappy(600)).detect(rows), first)


def test_a_loaded_detector_refuses_to_fit(detector, gappy, tmp_path):
    detector.save(tmp_path / "stream")
    with pytest.raises(InputError, match="Make a new Detector"):
        Detector.load(tmp_path / "stream").fit(gappy(600))


def test_loading_without_the_streams_source_is_warned_of(gappy, source, tmp_path):
    Detector(**QUICK, source=source).fit(gappy(300)).save(tmp_path / "stream")
    with pytest.warns(UserWarning, match="had a calibration source"):
        Detector.load(tmp_path / "stream")


def test_numpy_numbers_as_settings_can_be_saved(gappy, rows, tmp_path):
    numbers = {"alpha": np.float32(0.1), "max_trust": np.float32(0.1), "calibration_size": np.int64(50)}
    detector = Detector(**QUICK, **numbers, random_state=np.int64(4)).fit(gappy(300))
    detector.save(tmp_path / "stream")
    assert_frame_equal(Detector.load(tmp_path / "stream").detect(rows), detector.detect(rows))
