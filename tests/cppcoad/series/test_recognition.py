import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector, InputError
from tests.samples import series_rows

WIDE = series_rows(300, ["a", "b", "c"])
LONG = WIDE.melt(["time", "host"], var_name="name")
ONE = series_rows(600).drop(columns="host")
NOISE = series_rows(600, swing=0).drop(columns="host")
UNEVEN = ONE["time"][0] + pd.to_timedelta(np.random.default_rng(0).exponential(900, 600).cumsum(), unit="s")


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        (ONE, {}, "as series in time order, since 'cpu' depends"),
        (ONE.set_index("time"), {}, "as series"),
        (ONE.assign(time=np.arange(600)), {}, "as series"),
        (ONE.assign(time=UNEVEN), {}, "as series"),
        (ONE.assign(site="x"), {}, "left out: site"),
        (WIDE, {}, "one for each 'host',"),
        (WIDE, {"context": "host"}, "one for each 'host',"),
        (LONG, {"entity": "host"}, "one for each 'host' and 'name',"),
        (LONG, {}, "one for each 'host' and 'name',"),
        (NOISE[["time", "cpu"]], {}, "as series in time order, since they have a single feature"),
        (NOISE.assign(host="a"), {"entity": "host"}, "since they are readings at even steps"),
        (NOISE, {}, "as a table and not as series, since no feature depends"),
        (ONE.assign(time=UNEVEN, port=["web", "mail"] * 300), {}, "events at uneven times"),
        (WIDE.drop(columns="host"), {}, "name their column as the entity"),
        (ONE.assign(host=np.arange(600)), {"entity": "host"}, "too few rows follow"),
    ],
)
def test_the_detector_says_what_it_takes_the_rows_for(rows, options, said, caplog, monkeypatch):
    monkeypatch.setattr("cppcoad.timing.log.propagate", True)
    detector = Detector.recommended(time="time", **options).fit(rows)
    assert said in caplog.text
    assert ("entities" in detector.summary()) == ("taken as series" in caplog.text)
    assert "incident" in detector.detect(rows[:5])


def test_labels_keep_independent_rows_a_table_and_a_keyword_overrides_either_choice():
    labels = np.arange(600) % 20 == 0
    assert "entities" not in Detector.recommended(time="time").fit(NOISE[["time", "cpu"]], labels).summary()
    assert "entities" in Detector.recommended(time="time", series=True).fit(NOISE).summary()
    for table in (Detector.recommended(time="time", series=False), Detector(time="time")):
        assert "entities" not in table.fit(ONE).summary()


def test_a_time_changes_no_decision_of_a_table():
    plain = Detector.recommended().fit(NOISE.drop(columns="time")).detect(ONE)
    timed = Detector.recommended(time="time").fit(NOISE).detect(ONE)
    pd.testing.assert_frame_equal(timed.drop(columns="incident"), plain)
    assert (timed["incident"].notna() == timed["alarm"]).all() and timed["alarm"].any()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Detector(entity="host"), "time="),
        (lambda: Detector(time="time", timezone="Mars/Olympus"), "Europe/Berlin"),
        (lambda: Detector(time="time", incident_gap="soon"), "length of time"),
        (lambda: Detector(time="time", margin=-1), "0 or more"),
        (lambda: Detector(time="time", max_entities=0), "1 or more"),
        (lambda: Detector(time="time", entity="host", metric="name").fit(LONG), "Only series have a metric"),
        (lambda: Detector(time="when").fit(ONE), "lack the columns 'when'"),
        (lambda: Detector(time="time", series=True).fit(WIDE[["time", "host"]]), "made of numbers"),
        (lambda: Detector(time="time", series=True).fit(ONE.assign(time=pd.NaT)), "No row has a time"),
        (lambda: Detector(time="time", series=True).fit(ONE).add_nominal(ONE), "their own past"),
        (lambda: Detector().fit(NOISE.drop(columns="time")).incidents(), "time="),
    ],
)
def test_bad_input_names_its_cure(action, message):
    with pytest.raises(InputError, match=message):
        action()
