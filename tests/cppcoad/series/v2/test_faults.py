"""A fault does not become the norm, its reasons are true, and noise alone opens few incidents."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.series_noise import NOISES, false_incidents
from cppcoad.series.bundle import ALGORITHMS
from tests.series_samples import at, during, fitted, incidents, metrics, starts


@pytest.mark.parametrize("length", ["5min", "30min", "3h"])
@pytest.mark.parametrize("drop", [12, 50])
@pytest.mark.parametrize("later", ["5h", "1D"])
def test_a_second_outage_is_caught_as_fast_as_the_first_and_ends_with_its_rows(later, drop, length):
    rows, outages = metrics(16, swing=10), [at(14, "09:00"), at(14, "09:00") + pd.Timedelta(later)]
    for start in outages:
        rows.loc[during(rows, start, length), "cpu"] -= drop
    found = incidents(rows, 14, incident_gap="1h")
    assert found["start"].tolist() == outages
    assert (found["end"] - found["start"] <= pd.Timedelta(length) + pd.Timedelta("15min")).all()


def test_outages_of_a_load_that_is_zero_at_night():
    rows = metrics(24)
    load = 300 * np.sin(2 * np.pi * (rows.index.hour + rows.index.minute / 60 - 6) / 24).to_numpy().clip(0)
    rows["cpu"] = np.random.default_rng(0).poisson(load)
    for day in (21, 22):
        rows.loc[during(rows, at(day, "11:00"), "30min"), "cpu"] = 0
    assert starts(rows, 14) == [at(21, "11:00"), at(22, "11:00")]


@pytest.mark.parametrize("length", ["30min", "3h", "20h"])
def test_great_faults_hide_no_small_one_and_leave_the_usual_range_as_it_was(length):
    rows = metrics(20)
    for start in (at(14, "02:00"), at(16, "09:00")):
        rows.loc[during(rows, start, length), "cpu"] *= 10
    rows.loc[during(rows, at(18, "15:00"), "2h"), "cpu"] += 7
    found = incidents(rows, 14)
    assert found["start"][:2].tolist() == [at(14, "02:00"), at(16, "09:00")] and len(found) == 3
    assert at(18, "15:00") <= found["start"][2] <= at(18, "16:00")
    assert all(46 < edge < 54 for reasons in found["reasons"] for edge in reasons[0]["usual"])


@pytest.mark.parametrize("glitch", [90, 1e12, np.inf])
@pytest.mark.parametrize("when", [at(0, "01:00"), at(5)], ids=["in its first rows", "later"])
def test_one_wild_value_hides_no_later_anomaly(glitch, when):
    rows = metrics(12)
    rows.loc[when, "cpu"] = glitch
    rows.loc[during(rows, at(11), "30min"), "cpu"] += 20
    assert starts(rows, 10) == [at(11)]


@pytest.mark.parametrize("every", ["1min", "5min", "1h"])
@pytest.mark.parametrize("noise", [0, 0.2])
def test_a_step_is_one_incident_and_leaves_no_echo(every, noise):
    rows = metrics(30, every, noise=noise)
    rows.loc[at(4, "09:00") :, "cpu"] += 4
    assert starts(rows, 3) == [at(4, "09:00")]


def test_a_fault_during_a_lasting_one_is_caught_and_the_recovery_is_no_incident():
    rows = metrics(20, swing=10)
    rows.loc[during(rows, at(14), "4D"), "cpu"] += 30
    rows.loc[during(rows, at(16), "1h"), "cpu"] += 30
    found = incidents(rows, 13)
    assert found[["start", "told_again", "outcome"]].to_numpy().tolist() == [[at(14), 1, "recovered"]]


@pytest.mark.parametrize("swing", [0, 10])
@pytest.mark.parametrize("rise", [1, 3, 15], ids=lambda rise: f"{rise} noises a day")
def test_a_slow_leak_is_caught_before_it_has_risen_by_eight_noises(rise, swing):
    rows = metrics(24, swing=swing)
    rows["cpu"] += rise * ((rows.index - at(15)) / pd.Timedelta("1D")).to_numpy().clip(0)
    first = incidents(rows, 14).iloc[0]
    assert at(15) < first["start"] < at(15 + 8 / rise)
    assert first["reasons"][0]["usual"][1] < 54 + swing


def test_a_series_that_becomes_wilder_for_good_stops_alarming():
    rows = metrics(20)
    rows.loc[: at(10), "cpu"] = 50.0
    alarms = fitted(rows[: at(9)]).detect(rows[at(9, "00:05") :])["alarm"]
    assert alarms[at(10) : at(10, "01:00")].any() and not alarms[at(14) :].any()


def test_a_jump_a_trend_and_roughness_are_named():
    rows, rng = metrics(16), np.random.default_rng(0)
    rows.loc[during(rows, at(15), "3h"), "cpu"] += 2.5
    assert re.fullmatch(
        r"cpu has averaged 5[12][.\d]* lately, usually [45]\S+ to 50\S*", incidents(rows, 14)["text"][0]
    )
    rows = metrics(16)
    rows["cpu"] += 4 * np.resize([1, -1], len(rows)) * during(rows, at(15), "3h")
    assert "from row to row lately" in incidents(rows, 14)["text"][0]
    wave = np.sin(np.cumsum(rng.uniform(0, 0.05, len(rows))))
    rows["cpu"] = 50 + 20 * wave + rng.normal(0, 0.1, len(rows))
    crest = 15 * 288 + wave[15 * 288 :].argmax()
    rows.iloc[crest:, 0] -= 18
    (incident,) = incidents(rows, 14).itertuples()
    assert re.fullmatch(r"cpu jumped to 5\S+, where the rows before suggested [67]\S+ to [67]\S+", incident.text)


@pytest.mark.parametrize("noise", NOISES)
def test_every_alarm_has_a_reason_whose_value_is_outside_its_range(noise):
    rows = metrics(10, names=["a", "b", "c"])
    rows[["a", "b", "c"]] = NOISES[noise](np.random.default_rng(0), (len(rows), 3))
    detector, new = fitted(rows[:600], metrics={"*": {"sensitivity": 2.5}}), rows[600:]
    reasons = detector.explain(new)
    alarmed = [each for each, alarm in zip(reasons, detector.detect(new)["alarm"], strict=True) if alarm]
    assert len(alarmed) >= 10 and all(alarmed)
    assert not [
        reason for each in reasons for reason in each if reason["usual"][0] <= reason["value"] <= reason["usual"][1]
    ]


def keeps_to_algorithm_1(noise, sensors, hosts):
    """The tolerance is two standard errors."""
    new, released = (false_incidents(noise, sensors, hosts, algorithm) for algorithm in (2, 1))
    return new <= released + 2 * np.sqrt(2 * released)


@pytest.mark.parametrize(("sensors", "hosts"), [(1, 120), (4, 30), (40, 6)])
@pytest.mark.parametrize("noise", NOISES)
def test_noise_opens_no_more_incidents_than_under_algorithm_1(noise, sensors, hosts):
    assert keeps_to_algorithm_1(noise, sensors, hosts)


def test_the_control_with_a_lower_threshold_opens_more(monkeypatch):
    lower = ALGORITHMS[2].constants._replace(threshold=2.0)
    monkeypatch.setitem(ALGORITHMS, 2, replace(ALGORITHMS[2], constants=lower))
    assert not keeps_to_algorithm_1("skewed", 1, 120)
