"""An entity's metrics together, the rules for them, counters, and what new entities borrow."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.series_noise import NOISES
from cppcoad import Detector, InputError
from tests.series_samples import at, during, fitted, incidents, metrics, starts

TEN = [f"m{number}" for number in range(10)]
FLEET = [f"web-{number}" for number in range(6)]


def as_long(rows):
    return rows.reset_index().melt(["time", "host"], var_name="metric").set_index("time").sort_index(kind="stable")


SHAPES = {"wide": (lambda rows: rows, {}), "long": (as_long, {"metric": "metric"})}


@pytest.mark.parametrize("shape", SHAPES)
def test_several_metrics_that_are_each_a_little_off_are_one_strong_sign(shape):
    (reshape, options), rows = SHAPES[shape], metrics(8, names=TEN)
    rows.loc[during(rows, at(7, "12:00"), "15min"), TEN] += 2.5
    (incident,) = incidents(reshape(rows), 7, **options).itertuples()
    assert at(7, "12:00") <= incident.start <= at(7, "12:10") and len(incident.reasons) == {"wide": 3, "long": 1}[shape]
    assert not any(starts(rows[[name, "host"]], 7) for name in TEN)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("others", [0, 8])
def test_metrics_that_stop_moving_together_alarm_though_each_stays_in_its_range(shape, others):
    (reshape, options), rows = SHAPES[shape], metrics(12, names=["requests", "cpu", *TEN[:others]], noise=0.5)
    load, own = NOISES["wandering"](np.random.default_rng(1), (len(rows), 2)).T * 3
    apart = during(rows, at(11, "06:00"), "4h")
    rows["requests"] += load
    rows["cpu"] += np.where(apart, own - own[apart][0] + load[apart][0], load)
    incident, *_ = incidents(reshape(rows), 10, **options).itertuples()
    assert at(11, "06:00") <= incident.start < at(11, "09:00") and "the other metrics suggest" in incident.text
    assert not [
        start for name in ("requests", "cpu") for start in starts(rows[[name, "host"]], 10) if start < at(11, "10:00")
    ]


def test_one_metric_among_forty_is_still_heard():
    rows = metrics(8, names=[f"m{number}" for number in range(40)], swing=10)
    rows.loc[during(rows, at(7, "12:00"), "30min"), "m7"] += 10
    (incident,) = incidents(rows, 7).itertuples()
    assert incident.start <= at(7, "12:10") and [reason["feature"] for reason in incident.reasons] == ["m7"]


def test_direction_limits_least_duration_and_sensitivity():
    rows = metrics(12, names=["latency_ms", "cpu"])
    events = {
        "dip": (at(8), "2h", -25),
        "spike": (at(9), "10min", 25),
        "rise": (at(10), "1h", 25),
        "bump": (at(11), "5min", 5.5),
    }
    for start, length, size in events.values():
        rows.loc[during(rows, start, length), "latency_ms"] += size

    def found(**rule):
        return starts(rows, 7, metrics={"latency_*": rule})

    assert found() == [at(8), at(9), at(10)]
    assert found(direction="up") == [at(9), at(10)] and found(direction="down") == [at(8)]
    assert found(**{"for": "30min"}) == [at(8, "00:30"), at(10, "00:30")]
    assert at(11) in found(sensitivity=2.5) and found(sensitivity=0) == []
    assert found(sensitivity=0, max=70) == [at(9), at(10)] and found(sensitivity=0, min=30, **{"for": 3600}) == [
        at(8, "01:00")
    ]
    assert re.fullmatch(
        r"latency_ms is 7\S+, past its limit of 70", incidents(rows, 7, metrics={"latency_ms": {"max": 70}})["text"][1]
    )


def test_a_limit_holds_from_a_series_first_row_and_for_as_long_as_it_is_passed():
    rows = metrics(12)
    rows.loc[at(2) :, ["cpu", "host"]] = 99.0, "new"
    decisions = fitted(rows[rows["host"] == "a"], metrics={"cpu": {"max": 95}}).detect(rows[rows["host"] == "new"])
    assert decisions["alarm"].all() and decisions["incident"].nunique() == 1


def test_a_least_duration_may_be_longer_than_the_patience():
    rows = metrics(9, "1min")
    rows.loc[during(rows, at(7), "150min") | during(rows, at(8, "05:00"), "5h"), "cpu"] += 30
    assert starts(rows, 6, metrics={"cpu": {"for": "3h"}}) == [at(8, "08:00")]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metrics": {"cpu": {"direction": "high"}}}, "up, down or both"),
        ({"metrics": {"cpu": {"maximum": 3}}}, "has the key 'maximum'"),
        ({"metrics": {"cpu": {"min": 3, "max": 2}}}, "Swap them"),
        ({"metrics": {"cpu": {"for": "soon"}}}, "a length of time"),
        ({"metrics": {"cpu": {"sensitivity": -1}}}, "0 or more"),
        ({"metrics": ["cpu"]}, "rules by name"),
        ({"metrics": {"cpu": {"max": 3}}, "algorithm": 1}, "need series algorithm 2"),
        ({"metrics": {"cpu": {"max": 3}}, "series": False}, "are for series"),
        ({"algorithm": 3}, "must be 1 or 2"),
    ],
)
def test_a_bad_rule_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        Detector.recommended(time="time", **options)


def test_a_rule_that_matches_nothing_is_pointed_out(caplog):
    fitted(metrics(1), metrics={"cpus": {"max": 95}})
    assert "The rule for 'cpus' matches no metric, so it has no effect. Did you mean 'cpu'?" in caplog.text


@pytest.mark.parametrize("shape", SHAPES)
def test_a_counter_is_judged_as_a_rate_and_its_resets_and_gaps_raise_nothing(shape):
    (reshape, options), rows = SHAPES[shape], metrics(12, names=["cpu", "sent"], swing=10)
    rows.loc[during(rows, at(11, "13:00"), "2h"), "sent"] = 0
    rows["sent"] = (300 * rows["sent"]).round().groupby(np.arange(len(rows)) // 400).cumsum()
    (incident,) = incidents(reshape(rows[~during(rows, at(9), "20min")]), 8, **options).itertuples()
    assert incident.start == at(11, "13:00")
    assert re.fullmatch(r"sent is 0 a second, usually 5\S+ to [56]\S+ at this hour", incident.text)
    assert starts(reshape(rows), 8, metrics={"sent": {"counter": False}}, **options) != [at(11, "13:00")]


def test_a_level_that_only_rises_is_no_counter_if_it_has_a_limit():
    rows = metrics(4, names=["disk_used"])
    rows["disk_used"] = rows["disk_used"].round().cumsum()
    limit = rows["disk_used"][at(3)]
    assert starts(rows, 2, metrics={"disk_used": {"max": limit, "sensitivity": 0}}) == [at(3, "00:05")]


def fleet_with_newcomer(born, **shape):
    rows = metrics(17, names=["cpu", "latency"], hosts=[*FLEET, "new"], **{"swing": 15} | shape)
    return rows[(rows["host"] != "new") | (rows.index >= born)]


@pytest.mark.parametrize("born", ["00:00", "09:00", "17:00"])
def test_a_new_entity_is_judged_from_its_first_row_and_its_first_days_are_quiet(born):
    rows = fleet_with_newcomer(at(14, born))
    assert starts(rows, 14) == []
    fault = at(14, born) + pd.Timedelta("2h")
    rows.loc[(rows["host"] == "new") & during(rows, fault, "1h"), "latency"] *= 3
    assert starts(rows, 14) == [fault] and starts(rows, 14, algorithm=1)[:1] != [fault]


def test_an_entity_that_is_broken_from_birth_is_an_incident_and_its_mending_is_none():
    rows = fleet_with_newcomer(at(14))
    rows.loc[(rows["host"] == "new") & during(rows, at(14), "4h"), "latency"] *= 5
    (incident,) = incidents(rows, 14).itertuples()
    assert (incident.entity, incident.start, incident.end) == ("new", at(14), at(14, "03:55"))
    assert re.fullmatch(r"latency is \S+, and on its peers usually 3\S+ to [34]\S+", incident.text)


def test_peers_that_differ_lend_only_what_they_share():
    rows = fleet_with_newcomer(at(14))
    rows["latency"] *= rows["host"].map(dict(zip([*FLEET, "new"], [1, 2, 4, 8, 3, 5, 9], strict=True)))
    rows.loc[(rows["host"] == "new") & during(rows, at(14, "01:00"), "10min"), "cpu"] += 30
    assert starts(rows, 14)[0] == at(14, "01:00")


def test_a_saved_detector_keeps_its_peers_and_rules(tmp_path):
    rows = fleet_with_newcomer(at(14))
    rows.loc[rows["host"] == "new", "latency"] *= 5
    detector, new = fitted(rows[rows.index < at(14)], metrics={"cpu": {"max": 66}}), rows[rows.index >= at(14)]
    detector.save(tmp_path / "detector")
    decisions = Detector.load(tmp_path / "detector").detect(new)
    pd.testing.assert_frame_equal(decisions, detector.detect(new))
    assert decisions["alarm"].iloc[6] and decisions.loc[new["cpu"].to_numpy() > 66, "alarm"].all()
