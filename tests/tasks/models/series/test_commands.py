"""What an analyst sees of series: `init`, `alarms`, alerts, verdicts and `evaluate`."""

import io

import numpy as np
import pandas as pd
import pytest

from tasks.operations.alerts.delivery import send_alerts
from tests.samples import Project, sample_rows, series_rows


def test_one_alert_opens_each_incident_and_one_closes_it(series, stream_rows, webhook):
    project = series.with_settings("alerts.webhook=${HOOK}")
    project.decide(*(stream_rows[start:end] for start, end in [(0, 305), (305, 320), (320, 330), (330, None)]))
    assert project.run("incident", "accept", 2).exit_code == 0
    told = [(each["details"]["incident"], each["details"]["state"]) for each in webhook.accepted]
    assert told == [(1, "open"), (2, "open"), (1, "closed"), (2, "closed")]
    assert len({each["id"] for each in webhook.accepted}) == 4
    assert "Incident 1 (web) opened at 2026-01-12T07:30:00Z: cpu is" in webhook.accepted[0]["text"]
    assert webhook.accepted[0]["text"].endswith("at this hour.")


def test_a_flood_of_incidents_is_summed_up(series, webhook):
    rows = series_rows(100, [f"h{number}" for number in range(60)], start="2026-02-01")
    rows.loc[len(rows) - 60 :, "cpu"] = 99
    project = series.with_settings("alerts.webhook=${HOOK}", "incidents.gap=1d")
    project.decide(rows)
    send_alerts(project.settings, project.ledger)
    openings = [each["text"] for each in webhook.accepted if "update" not in each["details"]]
    assert len(openings) == 51 and "10 more incidents opened" in openings[-1]


@pytest.mark.parametrize(
    ("overrides", "events"),
    [
        ([], {"alarms"}),
        (["incidents.gap=1h"], {"alarms", "incident"}),
        (["series.enabled=true"], {"incident"}),
        (["series.enabled=true", "alerts.events=alarms"], {"alarms"}),
    ],
)
def test_settings_without_incidents_get_no_new_alerts(project, overrides, events):
    assert project.with_settings(*overrides).settings.alert_events & {"alarms", "incident"} == events


def test_alarms_lists_by_the_rows_own_time(series, stream_rows):
    def listed(*options):
        return [each["incident"] for each in series.run("alarms", "--json", *options).json["incidents"]]

    assert "Nothing has alarmed" in series.run("alarms").stdout
    # The rows' second day becomes tomorrow, and their first the day before yesterday.
    later = pd.Timestamp.now("UTC").tz_localize(None).floor("D") - pd.Timestamp("2026-01-12")
    days = pd.to_timedelta(np.where(stream_rows.index < 288, -2, 0), unit="D")
    series.decide(stream_rows.assign(time=stream_rows["time"] + later + days))
    assert listed() == listed("--since", "7d") == [2, 1]
    assert listed("--since", "today") == listed("--since", "24h") == listed("--limit", 1) == [2]
    assert listed("--entity", "WEB") == [1] and listed("--since", "2999-01-01") == [2], "one that is open always shows"
    assert "load is" in series.run("alarms").stdout.splitlines()[1]
    refused = series.run("alarms", "--since", "lately")
    assert refused.exit_code == 2 and "24h" in refused.stderr


def test_alarms_heads_a_tables_context_as_such(project):
    project.decide(sample_rows(100, seed=1))
    assert project.run("alarms").stdout.split()[:2] == ["id", "context"]


def test_a_verdict_on_an_incident_goes_to_all_its_alarms(series, stream_rows):
    series.decide(stream_rows)
    assert series.run("label", "--incident", 1, "--nominal", "--json").json["new"] == 1
    listed = pd.read_csv(io.StringIO(series.run("alarms", "--format", "csv").stdout))
    assert listed["entity"].tolist() == ["'=db", "web"] and listed["label"].fillna(-1).tolist() == [-1, 0]
    result = series.run("label", series.write("verdicts.csv", listed.assign(label=1)), "--json").json
    decisions = series.decisions()
    assert result["corrected"] == 1 and result["new"] == listed["alarms"][0] > 5
    assert ((decisions["label"] == 1) == decisions["incident"].notna()).all()

    exported = pd.read_csv(io.StringIO(series.run("audit", "export", "--alarms").stdout), dtype=str)
    assert set(exported["incident"]) == {"1", "2"} and set(exported["entity"]) == {"web", "'=db"}
    assert series.run("label", series.write("one.csv", exported[-1:].assign(label=0)), "--json").json["corrected"] == 1
    in_words = series.write("words.csv", pd.DataFrame({"incident": [1, 77], "label": ["Nominal", "anomaly"]}))
    assert {"corrected": 1, "unknown_ids": ["77"]}.items() <= series.run("label", in_words, "--json").json.items()
    for arguments in (["--incident", 9, "--anomaly"], ["--incident", 1], [], ["one.csv", "--anomaly"]):
        assert series.run("label", *arguments).exit_code == 2
    shown = " ".join(series.run("audit", "show", 91).stdout.split())
    assert "ALARM" in shown and "Incident 1 (web), closed" in shown and "Usual cpu 5" in shown


def test_what_series_have_no_use_for_says_so(series, stream_rows):
    for command in (["calibrate"], ["add-nominal", "history.csv"]):
        outcome = series.run(*command)
        assert outcome.exit_code == 2 and "their own past" in outcome.stderr
    status = series.run("status", "--json").json
    assert status["healthy"] and (status["method"], status["guarantee"], status["entities"]) == (
        "series",
        "empirical",
        3,
    )
    series.decide(stream_rows[:9])
    assert series.with_settings("detection.alpha=0.01").decide(stream_rows[9:18])[0]["outcome"] == "decided"


def test_evaluate_keeps_time_order(series):
    """Shuffled, the rows after the shift would be no anomaly: they are a third of the history."""
    rows = series_rows(1500, ["a"], swing=0).assign(fault=0)
    rows.loc[1000:, "cpu"] += 15
    rows.loc[1000:1010, "fault"] = 1
    series.write("history.csv", rows.sample(frac=1, random_state=0))
    result = series.with_settings("data.label=fault").run("evaluate", "--json").json
    own = next(each for each in result["margins"] if each["margin"] == result["margin"])
    assert (own["rows"], own["anomalies"], own["caught"], result["planted_anomalies"]) == (1000, 1, 1, False)
    assert own["incidents"] - own["false_incidents"] == 1


WIDE = series_rows(200, ["a", "b"]).assign(state=["up", "up", "up", "down"] * 100)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (WIDE.melt(["time", "host"], ["cpu", "load"], "what"), ["--metric", "what"], (True, "host", "what", ["value"])),
        (series_rows(200)[["time"]].assign(errors=0), [], (True, None, None, ["errors"])),
        (WIDE, ["--context", "host"], (True, "host", None, ["cpu", "load"])),
        (WIDE, [], (True, "host", None, ["cpu", "load"])),
        (WIDE.melt(["time", "host"], ["cpu", "load"], "kpi"), ["--entity", "host"], (True, "host", "kpi", ["value"])),
        (WIDE, ["--entity", "host", "--set", "series.enabled=false"], (False, "host", None, ["cpu", "load", "state"])),
        (WIDE, ["--entity", "host", "--preset", "paper"], (False, "host", None, ["cpu", "load", "state"])),
        (series_rows(200, swing=0).drop(columns="host"), [], (False, None, None, ["cpu", "load"])),
        (
            series_rows(200, swing=0).drop(columns="host"),
            ["--set", "series.enabled=true"],
            (True, None, None, ["cpu", "load"]),
        ),
    ],
)
def test_init_sees_series_and_a_setting_overrides_it(cppcoad, tmp_path, rows, options, expected):
    project = Project(tmp_path, cppcoad)
    assert project.run("init", project.write("past.csv", rows), "--time", "time", *options).exit_code == 0
    settings = project.settings
    assert (
        settings.series.enabled,
        settings.data.entity,
        settings.data.metric,
        list(settings.data.features),
    ) == expected
    assert settings.incidents.gap == "6h"


def test_init_warns_of_offsets_until_the_zone_is_named(cppcoad, tmp_path):
    project, rows = Project(tmp_path, cppcoad), series_rows(200)
    command = ["init", project.write("past.csv", rows.assign(time=rows["time"].dt.tz_localize("Europe/Berlin")))]
    said = project.run(*command, "--time", "time").stdout
    assert "series.timezone" in said and "Left out: host" in said and "Constant" not in said
    assert (
        "Warning" not in project.run(*command, "--time=time", "--force", "--set=series.timezone=Europe/Berlin").stdout
    )


def test_init_refuses_an_entity_without_a_time_and_too_many_entities(cppcoad, tmp_path):
    project = Project(tmp_path, cppcoad)
    file = project.write("past.csv", WIDE)
    assert "--time" in project.run("init", file, "--entity", "host").stderr
    crowded = project.run("init", file, "--time", "time", "--entity", "host", "--set", "series.max_entities=1")
    assert crowded.exit_code == 2 and "limit is 1" in crowded.stderr and not (tmp_path / "cppcoad.yaml").exists()


@pytest.mark.slow
def test_the_demo_finds_each_of_its_faults_once(cppcoad, tmp_path):
    outcome, folder = cppcoad("demo", "--series", cwd=tmp_path), tmp_path / "cppcoad-demo"
    assert outcome.exit_code == 0, outcome.stderr
    incidents = cppcoad("alarms", "--json", cwd=folder).json["incidents"]
    assert [(each["entity"], each["metrics"][:1], each["label"], each["open"]) for each in incidents] == [
        ("cell-05", ["users"], 1, False),
        ("cell-12", [], None, True),
        ("cell-10", ["throughput"], 1, True),
        *((f"cell-{number:02}", ["drop_rate"], 1, False) for number in range(12, 0, -1)),
        ("cell-07", ["prb_load"], 1, False),
        ("cell-03", ["drop_rate"], 1, False),
    ]
    assert "Still open: incidents 16 (cell-12: silence), 15 (cell-10: throughput)." in outcome.stdout
    assert "2 open incidents" in (folder / "report.html").read_text()
