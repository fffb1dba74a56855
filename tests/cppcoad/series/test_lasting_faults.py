"""An incident lasts as long as its fault, and says how it ended."""

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector
from tests.series_samples import at, during, fitted, incidents, metrics

TWO = ("cpu", "latency")


def outcomes(found):
    return list(zip(found["start"], found["outcome"], strict=True))


@pytest.mark.parametrize(
    ("every", "days", "swing"), [("5min", 14, 0), ("5min", 14, 20), ("1h", 14, 20), ("1min", 1, 0)]
)
def test_a_fault_stays_open_while_it_lasts_and_closes_when_it_is_over(every, days, swing):
    rows, start = metrics(days + 5, every, swing=swing), at(days, "02:00")
    rows.loc[during(rows, start, "3D"), "cpu"] = np.random.default_rng(0).normal(
        99, 0.3, during(rows, start, "3D").sum()
    )
    assert outcomes(incidents(rows[rows.index < start + pd.Timedelta("70h")], days)) == [(start, None)]
    (found,) = incidents(rows, days).itertuples()
    assert (found.outcome, found.open) == ("recovered", False)
    assert abs(found.end - (start + pd.Timedelta("3D"))) <= pd.Timedelta(every)


def test_released_settings_still_close_an_incident_when_its_alarms_end():
    rows = metrics(17)
    rows.loc[rows.index >= at(14, "02:00"), "cpu"] += 50
    found = incidents(rows, 14, algorithm=1)
    assert not found["open"].any() and found["outcome"].isna().all() and set(found["kind"]) == {"anomaly"}


@pytest.mark.parametrize("size", [4, 50])
def test_a_new_level_is_accepted_after_seven_days_and_then_raises_nothing(size):
    rows = metrics(26)
    rows.loc[rows.index >= at(15), "cpu"] += size
    assert incidents(rows[rows.index < at(21, "23:00")], 14)["open"].tolist() == [True]
    (found,) = incidents(rows, 14).itertuples()
    assert found.outcome == "accepted" and abs(found.end - at(22)) < pd.Timedelta("2h")


def test_a_value_past_a_hard_limit_is_never_accepted():
    rows = metrics(25)
    rows.loc[during(rows, at(15), "9D"), "cpu"] += 30
    (found,) = incidents(rows, 14, metrics={"cpu": {"max": 70}}).itertuples()
    assert (found.outcome, found.end) == ("recovered", at(23, "23:55"))


def test_a_clear_fault_closes_soon_after_its_end_and_a_blip_waits_for_a_relapse():
    rows = metrics(15, hosts=["clear", "blip"])
    rows.loc[during(rows, at(14, "12:00"), "3h") & (rows["host"] == "clear"), "cpu"] += 50
    rows.loc[during(rows, at(14, "14:55"), "5min") & (rows["host"] == "blip"), "cpu"] += 50
    found = incidents(rows[rows.index < at(14, "15:45")], 14)
    assert dict(zip(found["entity"], found["open"], strict=True)) == {"clear": False, "blip": True}


def test_a_leak_is_one_incident_that_is_told_again_as_it_doubles():
    rows = metrics(18)
    rows["cpu"] += np.clip((rows.index - at(15)) / pd.Timedelta("3D"), 0, None) * 70
    (found,) = incidents(rows, 14).itertuples()
    assert found.open and 2 <= found.told_again <= 4


def test_a_steady_fault_is_told_once_and_again_for_each_burst_on_top_of_it():
    rows = metrics(19, swing=10)
    rows.loc[rows.index >= at(15), "cpu"] += 40
    assert incidents(rows, 14)["told_again"].tolist() == [0]
    for day in (16, 18):
        rows.loc[during(rows, at(day, "10:00"), "30min"), "cpu"] += 30
    assert incidents(rows, 14)["told_again"].tolist() == [2]


@pytest.mark.parametrize("rules", [None, {"cpu": {"max": 70}}])
def test_an_open_incident_does_not_swallow_a_fault_of_another_metric(rules):
    rows = metrics(18, names=TWO)
    rows.loc[rows.index >= at(15), "cpu"] += 45
    rows.loc[during(rows, at(16, "10:00"), "1h"), "latency"] += 20
    found = incidents(rows, 14, metrics=rules)
    assert outcomes(found) == [(at(15), None), (at(16, "10:00"), "recovered")]
    assert found["metrics"].tolist() == [["cpu"], ["latency"]] and found["text"][1].startswith("latency")


def test_metrics_that_follow_within_the_gap_join_in_their_order_and_are_told():
    rows = metrics(16, names=TWO)
    rows.loc[during(rows, at(15), "5h"), "latency"] += 20
    rows.loc[during(rows, at(15, "01:00"), "9h"), "cpu"] += 45
    (found,) = incidents(rows, 14).itertuples()
    assert (found.metrics, found.told_again, found.end) == (["latency", "cpu"], 1, at(15, "09:55"))


def test_a_metric_that_has_come_back_gets_a_new_incident_though_its_first_is_still_open():
    rows = metrics(19, names=("cpu", "latency"))
    rows.loc[rows.index >= at(15), "cpu"] += 40
    rows.loc[during(rows, at(15), "1h") | during(rows, at(17, "09:00"), "1h"), "latency"] += 60
    found = incidents(rows, 14)
    assert found[["start", "open"]].to_numpy().tolist() == [[at(15), True], [at(17, "09:00"), False]]
    assert found["metrics"].tolist()[1] == ["latency"]


def test_a_metric_that_alarms_only_beside_a_known_fault_opens_no_incident():
    wide = metrics(16, names=("cpu", "latency"))
    wide.loc[during(wide, at(15), "5h"), "cpu"] += 400
    wide.loc[at(15, "04:00"), "latency"] = 56

    def found(rows):
        long = rows.melt("host", var_name="kpi", ignore_index=False).sort_index(kind="stable")
        return incidents(long, 14, metric="kpi")["start"].tolist()

    assert found(wide) == [at(15)]
    assert found(wide.assign(cpu=metrics(16)["cpu"])) == []


def test_an_outage_through_the_night_and_the_rush_after_it_are_one_incident():
    rows = metrics(18, swing=49)
    rows["cpu"] = rows["cpu"].clip(0)
    rows.loc[during(rows, at(15, "14:00"), "20h"), "cpu"] = 0
    rows.loc[during(rows, at(16, "10:00"), "30min"), "cpu"] += 60
    assert outcomes(incidents(rows, 14)) == [(at(15, "14:00"), "recovered")]


def test_batches_and_restarts_change_no_incident(tmp_path):
    rows = metrics(25, "15min", TWO, swing=10, hosts=["a", "b", "c", "d"])
    rows.loc[(rows.index >= at(15)) & (rows["host"] == "a"), "cpu"] += 40
    rows.loc[during(rows, at(16), "3h"), "latency"] += 30
    rows.loc[during(rows, at(17), "15min") & (rows["host"] == "b"), "cpu"] += 30
    rows = rows[~(during(rows, at(15, "23:00"), "5h") & (rows["host"] == "c"))]
    rows = rows[~((rows.index >= at(18)) & (rows["host"] == "d"))]
    history, new = rows[rows.index < at(14)], rows[rows.index >= at(14)]
    whole, cut = fitted(history), fitted(history)
    numbers, pieces = whole.detect(new)["incident"], []
    for count, piece in enumerate(
        np.split(np.arange(len(new)), np.sort(np.random.default_rng(0).choice(len(new), 150)))
    ):
        pieces.append(cut.detect(new.iloc[piece])["incident"])
        if count % 40 == 0:
            cut.save(tmp_path / "saved")
            cut = Detector.load(tmp_path / "saved")
    pd.testing.assert_series_equal(pd.concat(pieces), numbers)
    pd.testing.assert_frame_equal(cut.incidents(), whole.incidents())
    assert set(whole.incidents()["outcome"]) == {"recovered", "accepted", None}
