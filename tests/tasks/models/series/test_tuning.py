"""Rules, counters, verdicts and rows out of order, as the pipeline meets them."""

import numpy as np
import pandas as pd
import pytest
import yaml

from tasks.ledger.records.chain import SERIES_RULES
from tasks.report.incidents import shown_incidents
from tasks.stream.audit.replay import replay
from tasks.stream.audit.verify import verify
from tasks.stream.detection import chunks
from tests.samples import Project, series_rows


def replays(project):
    with project.ledger.reading() as view:
        results = [replay(project.settings, view, first)["ok"] for first in (1, view.state.batches)]
    return all(results) and verify(project.ledger)["ok"]


def test_a_change_of_the_rules_takes_effect_at_the_next_batch_and_is_on_record(series, stream_rows):
    limited = series.with_settings("series.metrics.cpu.max=45", "series.metrics.lo*.for=1h")
    (plain,), (changed, again) = (
        series.decide(stream_rows[:30]),
        limited.decide(stream_rows[120:150], stream_rows[150:180]),
    )
    assert (plain["alarms"], changed["alarms"], again["alarms"]) == (0, 30, 30)
    assert "took effect" in changed["notices"][0] and "notices" not in plain and "notices" not in again
    (typo,) = series.with_settings("series.metrics.cpus.max=45", "series.margin=9").decide(stream_rows[180:])
    assert not typo["alarms"] and "Did you mean 'cpu'?" in typo["notices"][1]
    with series.ledger.reading() as view:
        records = [
            (each.body["first_step"], each.body["margin"], each.body["metrics"]) for each in view.records(SERIES_RULES)
        ]
    rules = {"cpu": {"max": 45}, "lo*": {"for": 3600}}
    assert records == [(1, 0.07, {}), (31, 0.07, rules), (91, 9, {"cpus": {"max": 45}})] and replays(series)
    series.run("report")
    assert "cpu: max 45; lo*: for 3,600 seconds" in (series.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["series.metrics.cpu.maximum=3"], "A rule has the keys direction, counter, min, max, for, sensitivity"),
        (["series.metrics.cpu.direction=high"], "series.metrics.cpu.direction: must be 'up', 'down' or 'both'"),
        (["series.metrics.cpu={min: 3, max: 2}"], "min is above max"),
        (["series.metrics.cpu.for=soon"], "must be a length of time"),
        (["series.metrics.cpu.max=3", "series.algorithm=1"], "no effect under algorithm 1"),
    ],
)
def test_a_bad_rule_is_refused(series, overrides, words):
    outcome = series.with_settings(*overrides).run("status")
    assert outcome.exit_code == 2 and words in outcome.stderr


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_init_finds_counters_and_they_are_judged_shown_and_replayed_as_rates(cppcoad, tmp_path, shape):
    project, rows = Project(tmp_path, cppcoad), series_rows(9 * 96, ["a", "b"], features=["cpu", "sent.total", "rx"])
    rows.loc[(rows.index >= 1600) & (rows.index < 1616) & (rows["host"] == "a"), "sent.total"] = 0
    for name, restarts in (("sent.total", rows.index // 450), ("rx", rows.index * 0)):
        rows[name] = (900 * rows[name]).round().groupby([rows["host"], restarts]).cumsum()
    rows["rx"] += 1_500_000_000  # As large as a timestamp.
    if shape == "long":
        rows = rows.melt(["time", "host"], var_name="metric").sort_values("time", kind="stable")
    cut = len(rows) * 7 // 9
    started = project.run("init", project.write("history.csv", rows[:cut]), "--time", "time", "--entity", "host")
    assert (
        "Counters, which are judged by their gain in a second: " in started.stdout and "Warning" not in started.stdout
    )
    settings = yaml.safe_load((tmp_path / "cppcoad.yaml").read_text())["series"]
    assert (settings["algorithm"], settings["metrics"]) == (
        2,
        {"sent.total": {"counter": True}, "rx": {"counter": True}},
    )
    assert "like counters" not in project.run("train").stdout
    project.decide(rows[cut:])
    with project.ledger.reading() as view:
        (shown,) = shown_incidents(view)
    assert shown.standing.incident["reasons"][0] | {"usual": 0} == {
        "feature": "sent.total",
        "value": 0,
        "usual": 0,
        "pattern": "day",
        "rate": True,
    }
    assert (
        np.nanmin(shown.chart.excerpt.values) == 0
        and 55 < np.nanmax(shown.chart.excerpt.values) < 70
        and replays(project)
    )
    assert shown.chart.feature == "sent.total" and 35 < shown.standing.metrics[0].value < 45, "the rate at night"
    assert project.run("audit", "show", shown.standing.incident["peak_step"], "--json").json["rates"]
    assert (
        "totals will raise false incidents: 'rx'" in project.with_settings("series.metrics.rx={}").run("train").stdout
    )


@pytest.mark.parametrize(("verdict", "count"), [(None, 3), ("--anomaly", 6), ("--nominal", 1)])
def test_a_verdict_decides_whether_a_daily_burst_becomes_the_pattern(series, stream_rows, verdict, count):
    rows = series_rows(13 * 96, stream_rows["host"].unique())[7 * 288 :]
    rows.loc[(rows["host"] == "web") & (rows["time"].dt.hour == 11), "cpu"] += 40
    series.decide(rows[:288])
    if verdict:
        assert series.run("label", "--incident", 1, verdict).exit_code == 0
    series.decide(rows[288:600], rows[600:])
    assert series.decisions()["incident"].nunique() == count and replays(series)


def test_a_file_that_is_newest_first_is_decided_in_time_order(new_series, stream_rows, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    plain, reversed_ = new_series("plain"), new_series("reversed")
    plain.decide(stream_rows)
    (batch,) = reversed_.decide(stream_rows[::-1])
    expected, found = (each.decisions().set_index(["time", "entity"]) for each in (plain, reversed_))
    assert "late_rows" not in batch and found.index.get_level_values("time").is_monotonic_increasing
    pd.testing.assert_series_equal(found["score"].sort_index(), expected["score"].sort_index())
    assert found["incident"].nunique() == 2 and replays(reversed_)


def test_late_rows_are_all_counted_and_a_misdated_one_splits_no_incident(series, stream_rows):
    stray = stream_rows[stream_rows["host"] == "=db"][-1:].assign(time=pd.Timestamp("2099-01-01"))
    first = pd.concat([stream_rows[:72], stream_rows[144:330], stray])
    with_stray, late, _ = series.decide(first, stream_rows[72:144].assign(cpu=np.nan), stream_rows[330:])
    assert (with_stray["misdated_rows"], late["late_rows"]) == (1, 72)
    incidents = series.run("alarms", "--json").json["incidents"]
    assert [(each["entity"], each["open"]) for each in incidents] == [("=db", True)] and replays(series)
