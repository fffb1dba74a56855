"""The loop in the pipeline: verdicts measure the false share, open a problem, and hold alarms back on record."""

import io

import numpy as np
import pandas as pd
import pytest

from tasks.ledger.records.chain import DRAW, TRIAGE
from tasks.operations import triage as announcing
from tasks.operations.health.metrics import metric_families
from tasks.operations.health.status import check_up
from tasks.operations.publishing import publish_alerts
from tasks.stream.audit.replay import replay
from tasks.stream.audit.verify import verify
from tasks.stream.review.labelling import apply_labels, give_verdict
from tasks.stream.review.queue import review_queue
from tests.samples import Project, sample_rows, tamper
from tests.series_samples import at, metrics, spiky_fleet

ON = ("triage.enabled=true", "detection.rule=bh", "detection.method=c-coad")


def shifted(seed, count=600):
    """A new, harmless kind of row scores like an attack, and has many errors."""
    rows = sample_rows(count, seed)
    harmless = (np.random.default_rng([seed, 1]).random(count) < 0.2) & (rows["attack"] == 0)
    rows.loc[harmless, ["load", "delay", "errors"]] += [4, 4, 8]
    return rows


def facts(project):
    return project.run("status", "--json").json["false_share"]


def is_sound(project):
    with project.ledger.reading() as view:
        return replay(project.settings, view)["ok"] and verify(project.ledger)["ok"]


def held(project):
    return project.decisions().query("alarm == 1 and notify == 0")


@pytest.fixture
def missed(project, analyst):
    """Verdicts have shown that most alarms are false, and no batch has come since."""
    project = project.with_settings(*ON)
    analyst.decide(project, shifted(1))
    analyst.answer(project, analyst.asked(project, 60))
    return project


def test_from_a_shift_to_its_alert_to_triage_and_back_to_health(on_each_database, analyst, webhook):
    project = on_each_database.with_settings(*ON, "alerts.webhook=${HOOK}", "drift.enabled=false")
    analyst.decide(project, shifted(1))
    assert project.run("status", "--check").exit_code == 0 and "not measured yet" in project.run("status").stdout

    analyst.answer(project, analyst.asked(project, 60))
    before, check = facts(project), project.run("status", "--check")
    alarms = project.decisions().query("alarm == 1")
    assert before["notified"]["low"] < 1 - analyst.truth[alarms["id"]].mean() < before["notified"]["high"]
    assert set(before["contexts"]) == {"tcp", "udp"} and before["triage"] == "due"
    assert check.exit_code == 1 and "Too many alarms are false" in check.stdout

    (batch,) = analyst.decide(project, shifted(2))
    assert batch["held_back"] == len(held(project)) == facts(project)["held_back"] > 80
    assert not {alarm["id"] for alarm in batch["first_alarms"]} & set(held(project)["id"])
    assert project.run("status", "--check").exit_code == 1
    for seed in (3, 4, 5, 6):
        analyst.answer(project, analyst.asked(project, 50))
        analyst.decide(project, shifted(seed))
    assert project.run("status", "--check").exit_code == 0
    after, told = facts(project), project.decisions().query("notify == 1 and batch > 1")
    assert after["notified"]["high"] < 0.35 and after["held_back_sample"]["share"] > 0.9
    assert after["notified"]["low"] < 1 - analyst.truth[told["id"]].mean() < after["notified"]["high"]

    assert [each["details"]["state"] for each in webhook.accepted if each["event"] == "false_share"] == [
        "open",
        "cleared",
    ]
    (digest,) = (each for each in webhook.accepted if each["event"] == "digest")
    assert f"held back {batch['held_back']} alarms" in digest["text"]
    listed = project.run("alarms", "--held-back", "--json").json["incidents"]
    assert [each["peak_step"] for each in listed] == held(project)["step"].tolist()[::-1]
    exported = pd.read_csv(io.StringIO(project.run("audit", "export", "--alarms").stdout))
    assert (exported["notify"] == 0).sum() == len(listed)
    assert "Held back: " in project.run("audit", "show", listed[0]["id"]).stdout
    samples = {each.name: each.samples for each in metric_families("default", check_up(project.settings))}
    assert samples["cppcoad_sampled_false_share"][1].value == after["notified"]["share"]
    assert is_sound(project)


def test_nothing_but_verdicts_clears_the_problem_and_the_gate_and_the_forecast_heed_them(missed, analyst):
    project = missed.with_settings("triage.enabled=false", "review.learn=true")
    project.run("add-nominal", project.write("nominal.csv", sample_rows(500, 9, anomaly_rate=0)))
    forecast, gate = project.run("train").stdout, project.run("promote", "--reason", "test").stdout
    assert "In the stream, and before triage, about" in forecast and "At the history's anomaly rate" not in forecast
    assert "Verdicts overrule the backtest" in gate and "met false share" not in " ".join(gate.split())
    analyst.decide(project, shifted(2))
    project.archive()
    (project.settings.stream_home / "health.json").unlink()
    give_verdict(project.settings, project.ledger, "step:1", 0)
    assert project.run("status", "--check").exit_code == 1 and held(project).empty


def test_the_champions_pages_give_what_verdicts_show_in_place_of_its_forecast(missed, console):
    missed.run("report")
    for page in ((missed.folder / "report.html").read_text(), console(missed).get("/models/1").text):
        assert "In the stream, and before triage" in page and "anomaly rate of" not in page


def test_a_person_switches_it_off_and_on_and_all_replays_from_the_archive(missed, analyst):
    for seed, switch in enumerate(["true", "true", "false", "true"], start=2):
        (batch,) = analyst.decide(missed.with_settings(f"triage.enabled={switch}"), shifted(seed, 200))
        assert ("held_back" in batch) == (switch == "true")
    with missed.ledger.reading() as view:
        assert [bool(record.body["fit"]) for record in view.records(TRIAGE)] == [True, False, True]
    before = missed.decisions()
    missed.archive()
    pd.testing.assert_frame_equal(missed.decisions(), before)
    # A new fit finds its examples in the last one.
    give_verdict(missed.settings, missed.ledger, f"step:{held(missed)['step'].iloc[0]}", 0)
    assert analyst.decide(missed, shifted(9, 200))[0]["held_back"] > 20
    assert is_sound(missed) and "Held back" in missed.run("audit", "show", held(missed)["id"].iloc[0]).stdout


def test_a_table_with_times_tells_an_incident_at_its_first_notified_alarm(project, analyst, webhook):
    timed = (
        "data.time=at",
        "data.entity=port",
        "incidents.gap=30m",
        "alerts.webhook=${HOOK}",
        "alerts.events=incident",
    )
    project = project.with_settings(*ON, *timed)
    rows = pd.concat([shifted(1), shifted(2, 60)]).assign(at=pd.date_range("2026-01-05", periods=660, freq="4min"))
    analyst.decide(project, rows[:600])
    analyst.answer(project, analyst.asked(project, 60))
    batches = [analyst.decide(project, rows[start : start + 3])[0] for start in range(600, 660, 3)]
    publish_alerts(project.settings, project.ledger, 0)
    decided = project.decisions()
    told = decided.groupby("incident")["notify"].max().loc[decided["incident"][:600].max() + 1 :]
    opened = [each["details"]["incident"] for each in webhook.accepted if each["details"]["state"] == "open"]
    assert sorted(number for number in opened if number in told.index) == told.index[told == 1].tolist()
    assert any("told_late" in batch.get("incidents", ()) for batch in batches)
    assert project.ledger.state().held_incidents == (told == 0).sum() and is_sound(project)


def test_an_edited_notify_or_fit_is_found(missed, analyst):
    analyst.decide(missed, shifted(2, 200))
    tamper(missed, f"UPDATE decisions SET notify = NULL WHERE step = {(step := held(missed)['step'].iloc[0])}")
    with missed.ledger.reading() as view:
        assert [(each["step"], each["column"]) for each in replay(missed.settings, view)["first"]] == [(step, "notify")]
    tamper(missed, "UPDATE triage_fits SET content = x'00'")
    decisions, fit = sorted(verify(missed.ledger)["problems"])
    assert "The decisions of steps" in decisions and "The fit of triage" in fit


def test_the_digest_comes_once_a_day_while_there_is_news(missed, analyst, webhook, monkeypatch):
    project, now = missed.with_settings("alerts.webhook=${HOOK}", "alerts.events=digest"), announcing.time.time()
    counts = []
    for seed in (2, 3, 4):
        counts.append(analyst.decide(project, shifted(seed, 200))[0]["held_back"])
        publish_alerts(project.settings, project.ledger, now)
    monkeypatch.setattr(announcing, "describe_moment", lambda _: "9999")
    for _ in range(2):
        project.run("status", "--check")
    assert [each["details"]["alarms"] for each in webhook.accepted] == [counts[0], counts[1] + counts[2]]


def test_released_settings_hold_nothing_back_and_sfdr_allows_a_quiet_stream_its_false_alarms(project, analyst):
    analyst.decide(project, sample_rows(6000, 1, anomaly_rate=0))
    analyst.answer(project, analyst.asked(project, 40))
    analyst.decide(project, sample_rows(1000, 2, anomaly_rate=0))
    shown = facts(project)
    assert shown["notified"]["share"] == 1 and shown["notified"]["verdicts"] >= 10 and shown["target"] is None
    assert not shown["over_target"] and held(project).empty
    project.run("train")
    gate = project.run("promote", "--reason", "test").stdout
    assert "sFDR" in gate and "Verdicts overrule" not in gate


def test_each_draw_is_on_record_once_with_its_chance(project, analyst):
    analyst.decide(project, shifted(1))
    assert analyst.asked(project).equals(analyst.asked(project))
    with project.ledger.reading() as view:
        (draw,) = (record.body["draw"] for record in view.records(DRAW))
    assert draw["chance"] == pytest.approx(len(draw["cases"]) / draw["among"], rel=0.5) and len(draw["cases"]) == 20


def test_a_nominal_spot_check_that_is_undone_leaves_the_pool(on_each_database, analyst):
    project = on_each_database.with_settings("review.learn=true", "detection.method=c-coad")

    def pool_after(label):
        give_verdict(project.settings, project.ledger, check, label)
        analyst.decide(project, sample_rows(40, seed=10 + project.ledger.state().batches))
        listed = sum(each["calibration_rows"] for each in project.run("status", "--json").json["contexts"])
        assert project.decisions()[-40:].groupby("context")["rows_used"].max().sum() == listed
        return listed

    analyst.decide(project, sample_rows(100, 1, anomaly_rate=0))
    check = analyst.asked(project).query("kind == 'spot check'")["id"].iloc[0]
    before = pool_after(None)
    assert [pool_after(label) - before for label in (0, None, 0)] == [1, 0, 1] and is_sound(project)


@pytest.fixture(scope="module")
def fleet_once(cppcoad, tmp_path_factory):
    """Three days of spikes are decided, of which none is a fault."""
    project, rows = Project(tmp_path_factory.mktemp("fleet"), cppcoad), spiky_fleet(10, real=0).drop(columns="fault")
    project.write("past.csv", rows[rows.index < at(7)][-40 * 600 :].reset_index())
    for command in (["init", "past.csv", "--time", "time", "--entity", "host"], ["train"]):
        assert project.run(*command).exit_code == 0
    project.decide(rows[rows.index >= at(7)].reset_index())
    return project


@pytest.fixture
def fleet(fleet_once, tmp_path):
    return fleet_once.copy(tmp_path / "fleet")


def rows_of_one_host(*values):
    """Each of these rows is a batch."""
    rows = metrics(11, hosts=("h0",))[at(10, "06:00") :][: len(values)].assign(cpu=values).reset_index()
    return [rows[place : place + 1] for place in range(len(rows))]


def test_an_incident_that_is_held_back_sends_no_alert_until_it_grows(fleet, webhook):
    project = fleet.with_settings("alerts.webhook=${HOOK}", "alerts.events=incident")
    asked = [
        item["id"] for item in review_queue(project.settings, project.ledger, 100)["items"] if item["kind"] == "alarm"
    ]
    apply_labels(project.settings, project.ledger, project.write("round.csv", pd.DataFrame({"id": asked, "label": 0})))
    publish_alerts(fleet.settings, fleet.ledger, 0)
    for rows, states, count in zip(rows_of_one_host(72, 5000, 72), [[], ["open"], ["open"]], [1, 0, 0], strict=True):
        project.decide(rows)
        publish_alerts(project.settings, project.ledger, 0)
        own = [each["details"] for each in webhook.accepted if each["details"]["start"].startswith("2026-01-15")]
        assert [each["state"] for each in own] == states and facts(project)["held_back"] == count
    assert project.decisions()["notify"].tolist()[-3:] == [0, 1, 1] and is_sound(project)


def test_series_take_a_new_alpha_at_the_next_batch_and_judge_the_same_verdicts_by_it(fleet):
    verdicts = pd.DataFrame({"incident": range(1, fleet.ledger.state().incidents + 1)})
    apply_labels(fleet.settings, fleet.ledger, fleet.write("all.csv", verdicts.assign(label=verdicts.index % 5 > 1)))
    for rows, alpha in zip(rows_of_one_host(50, 50), (0.1, 0.6), strict=True):
        (project := fleet.with_settings(f"detection.alpha={alpha}")).decide(rows)
        assert project.run("status", "--check").exit_code == (alpha == 0.1)
        assert facts(project)["triage"] == ("holding" if alpha == 0.1 else "idle")


def test_a_verdict_stays_with_its_incident_when_the_peak_moves(fleet, console):
    first, second = rows_of_one_host(72, 95)
    fleet.decide(first)
    incident = fleet.run("alarms", "--json").json["incidents"][0]
    fleet.run("label", "--incident", incident["incident"], "--anomaly")
    fleet.decide(second)
    grown = fleet.run("alarms", "--json").json["incidents"][0]
    assert grown["peak_step"] > incident["peak_step"] and grown["label"] == 1
    assert grown["id"] not in [
        item["id"] for item in review_queue(fleet.settings, fleet.ledger, 500)["items"] if item["kind"] == "alarm"
    ]
    link = f"/incidents/{incident['incident']}"
    assert link in console(fleet).get("/incidents?verdict=anomaly").text
    assert (
        link not in console(fleet).get("/incidents?verdict=none").text and "Take back" in console(fleet).get(link).text
    )
    fleet.run("label", "--incident", incident["incident"], "--undo")
    assert fleet.run("alarms", "--json").json["incidents"][0]["label"] is None


def test_the_queue_reaches_past_the_incidents_that_have_verdicts(fleet):
    count = fleet.ledger.state().incidents
    newest = pd.DataFrame({"incident": range(count - 99, count + 1), "label": 0})
    apply_labels(fleet.settings, fleet.ledger, fleet.write("verdicts.csv", newest))
    kinds = [item["kind"] for item in review_queue(fleet.settings, fleet.ledger, 10)["items"]]
    assert count > 110 and kinds.count("alarm") == 8
