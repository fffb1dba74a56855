"""Jobs, patterns, and changes of the sampling interval and of the clocks."""

import numpy as np
import pandas as pd
import pytest

from cppcoad.series.engine import Verdict, take_verdicts
from tests.series_samples import at, during, fitted, incidents, metrics, starts

JOBS = {
    # The rows' interval, the job's period, its first run and its length, and the days of history.
    "hourly": ("1min", "1h", at(0, "00:07"), "3min", 2),
    "hourly, from the second day": ("1min", "1h", at(1, "00:22"), "2min", 2),
    "hourly, by the quarter minute": ("15s", "1h", at(0, "00:31"), "2min", 1),
    "daily": ("1min", "1D", at(0, "06:03"), "5min", 7),
    "daily, one row": ("5min", "1D", at(0, "04:00"), "5min", 7),
    "daily, in the first rows": ("5min", "1D", at(0, "01:00"), "10min", 16),
    "daily, for hours": ("1min", "1D", at(5, "20:00"), "3h", 10),
    "weekly": ("5min", "7D", at(6, "02:00"), "1h", 28),
    "weekly, for minutes": ("1min", "7D", at(2, "13:08"), "4min", 28),
}


def with_job(name, swing, skipped=None):
    every, period, first, length, history = JOBS[name]
    rows = metrics(history + (15 if period == "7D" else 3), every, swing=swing)
    runs = pd.date_range(first, rows.index[-1], freq=period)
    later = runs[runs > at(history)]
    for run in runs.drop([] if skipped is None else later[skipped]):
        rows.loc[during(rows, run, length), "cpu"] += 60 * np.random.default_rng(run.value).uniform(0.97, 1.03)
    return rows, later, history, pd.Timedelta(length)


@pytest.mark.parametrize("swing", [0, 10])
@pytest.mark.parametrize("job", JOBS)
def test_a_job_is_normal_but_the_same_burst_at_another_time_is_not(job, swing):
    rows, runs, history, length = with_job(job, swing)
    assert starts(rows, history) == []
    other = runs[1] + pd.Timedelta("20min" if job.startswith("hourly") else "5h")
    rows.loc[during(rows, other, length), "cpu"] += 60
    assert starts(rows, history) == [other]


@pytest.mark.parametrize("swing", [0, 10])
@pytest.mark.parametrize("job", JOBS)
def test_a_job_that_does_not_come_is_an_incident(job, swing):
    rows, runs, history, length = with_job(job, swing, skipped=1)
    (start,) = starts(rows, history)
    assert runs[1] <= start <= runs[1] + pd.Timedelta("5min") + length / 8


def test_a_job_on_a_series_that_is_otherwise_zero_may_vary():
    rows = metrics(20, noise=0).assign(cpu=0.0)
    runs = [at(day, "04:00") for day in range(20) if day != 17]
    rows.loc[runs, "cpu"] = np.random.default_rng(0).normal(100, 3, 19).round()
    (incident,) = incidents(rows, 10).itertuples()
    assert incident.start == at(17, "04:05") and "cpu is 0 without its job" in incident.text


def test_a_job_may_start_a_minute_late_and_rest_at_weekends():
    rows, rng = metrics(35, "1min"), np.random.default_rng(0)
    for day in (day for day in range(35) if day % 7 < 5):
        rows.loc[during(rows, at(day, f"06:0{rng.integers(2)}"), f"{rng.integers(4, 7)}min"), "cpu"] += 60
    assert starts(rows, 14) == []


def daily_bursts(days):
    rows = metrics(20, swing=10)
    for day in days:
        rows.loc[during(rows, at(day, "11:00"), "30min"), "cpu"] += 40
    return rows


def test_what_keeps_recurring_becomes_the_pattern_and_what_came_twice_leaves_no_echo():
    assert starts(daily_bursts(range(12, 20)), 10) == [at(day, "11:00") for day in (12, 13, 14)]
    assert starts(daily_bursts([12, 13]), 10) == [at(day, "11:00") for day in (12, 13)]


@pytest.mark.parametrize("given", ["12:00", "11:20"], ids=["afterwards", "while it lasts"])
@pytest.mark.parametrize(("labels", "count"), [([1], 8), ([0], 1), ([0, None], 3), ([0, 1], 8)])
def test_a_verdict_decides_whether_it_becomes_the_pattern(labels, count, given):
    rows = daily_bursts(range(12, 20))
    detector = fitted(rows[: at(10)])
    detector.detect(rows[at(10, "00:05") : at(12, given)])
    stream = detector._stream
    take_verdicts(stream.model, stream.pasts, [Verdict("a", at(12, "11:10").value // 1000, each) for each in labels])
    detector.detect(rows[rows.index > at(12, given)])
    assert detector.incidents()["start"].tolist() == [at(day, "11:00") for day in range(12, 12 + count)]


@pytest.mark.parametrize(
    ("period", "length", "label", "count"),
    [("1D", "4h", 1, 20), ("1D", "4h", 0, 1), ("7D", "1h", 0, 1), ("1h", "5min", 0, 2)],
)
def test_a_verdict_holds_however_long_or_often_it_recurs(period, length, label, count):
    rows = metrics(32)
    for start in pd.date_range(at(12, "11:00"), at(32), freq=period):
        rows.loc[during(rows, start, length), "cpu"] += 40
    detector, cut = fitted(rows[: at(10)], incident_gap="20min"), at(12, "11:15") + pd.Timedelta(length)
    detector.detect(rows[at(10, "00:05") : cut])
    take_verdicts(detector._stream.model, detector._stream.pasts, [Verdict("a", at(12, "11:00").value // 1000, label)])
    detector.detect(rows[rows.index > cut])
    assert len(detector.incidents()) == count


def test_a_verdict_on_a_missed_job_does_not_make_the_job_an_anomaly():
    rows = daily_bursts(day for day in range(20) if day != 12)
    detector = fitted(rows[: at(10)])
    detector.detect(rows[at(10, "00:05") : at(13)])
    take_verdicts(detector._stream.model, detector._stream.pasts, [Verdict("a", at(12, "11:10").value // 1000, 1)])
    assert not detector.detect(rows[at(13, "00:05") :])["alarm"].any() and len(detector.incidents()) == 1


def test_weekends_are_learnt_and_a_weekend_load_on_a_wednesday_alarms():
    rows = metrics(42, "15min", swing=10)
    rows.loc[rows.index.day_of_week >= 5, "cpu"] -= 15
    rows.loc[during(rows, at(37, "10:00"), "3h"), "cpu"] -= 15
    (incident,) = incidents(rows, 21).itertuples()
    assert incident.start == at(37, "10:00") and incident.text.endswith("at this hour of the week")


@pytest.mark.parametrize(("before", "after"), [("5min", "1min"), ("5min", "15s"), ("1min", "10min")])
def test_a_change_of_the_sampling_interval_is_no_anomaly_and_hides_none(before, after):
    fine = metrics(17, "15s", swing=15, noise=3)
    fine.loc[during(fine, at(16, "03:00"), "20min"), "cpu"] += 40
    old, new = (fine[["cpu"]].resample(every).mean().assign(host="a") for every in (before, after))
    assert starts(pd.concat([old[old.index < at(14)], new[new.index >= at(14)]]), 13) == [at(16, "03:00")]


@pytest.mark.parametrize(("first", "change"), [("2026-03-02", 28), ("2026-09-28", 28)], ids=["spring", "autumn"])
def test_a_change_of_the_clocks_in_a_zone_that_was_not_given_costs_one_incident(first, change):
    times = pd.date_range(first, periods=42 * 96, freq="15min", tz="UTC", name="time")
    local = times.tz_convert("Europe/Berlin")
    busy = (local.hour >= 8) & (local.hour < 18) & (local.day_of_week < 5)
    rows = pd.DataFrame({"cpu": np.random.default_rng(0).normal(20, 3, len(times)) + 80 * busy, "host": "a"}, times)
    rows.loc[during(rows, dip := times[36 * 96 + 40], "1h"), "cpu"] -= 50
    for options, days in (({}, [change, 36]), ({"timezone": "Europe/Berlin"}, [36])):
        detector = fitted(rows[: 21 * 96], **options)
        detector.detect(rows[21 * 96 :])
        found = detector.incidents()["start"]
        assert (found - times[0]).dt.days.tolist() == days and found.iloc[-1] == dip
