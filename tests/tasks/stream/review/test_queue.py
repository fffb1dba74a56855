"""`review next`, and `label` on what it offers."""

import pandas as pd
import pytest
from scipy.stats import kstest

from tasks.base.inputs import Inputs
from tasks.ledger.pool import as_frame, rows_from
from tasks.ledger.records.chain import HISTORY_LABELS
from tasks.ledger.verdicts import history_verdicts
from tasks.models.promotion import set_champion
from tasks.stream.review.queue import review_queue
from tests.samples import sample_rows, tamper


def pooled_since(project, position):
    with project.ledger.reading() as view:
        return as_frame(rows_from(view, position, 10_000), Inputs.of_settings(project.settings))


def test_history_rows_need_no_model_and_are_asked_once(unlabelled, analyst, monkeypatch):
    monkeypatch.setenv("CPPCOAD_USER", "night shift")
    first = analyst.asked(unlabelled)
    assert list(first)[:4] == ["id", "label", "kind", "why"] and {"load", "protocol"} < set(first)
    assert set(first["kind"]) == {"history"} and len(first) == 25
    assert first.equals(analyst.asked(unlabelled))
    assert analyst.answer(unlabelled, first)["on_history"] == 25
    assert analyst.answer(unlabelled, first)["unchanged"] == 25

    second = analyst.asked(unlabelled)
    assert not set(first["id"]) & set(second["id"]) and second["why"].nunique() == 4
    analyst.answer(unlabelled, second)
    with unlabelled.ledger.reading() as view:
        records, verdicts = list(view.records(HISTORY_LABELS)), history_verdicts(view)
    assert [record.body["who"] for record in records] == ["night shift"] * 2 and records[0].body["given_at"]
    assert {each.id for each in verdicts if each.drawn} == set(second["id"][second["why"].str.contains("the pool")])

    assert unlabelled.run("label", "--id", first["id"][0], "--undo", "--json").json["corrected"] == 1
    assert unlabelled.run("review", "next", "--json").json["progress"]["history_verdicts"] == 49
    assert unlabelled.run("audit", "verify").exit_code == 0


def test_only_spot_checks_found_nominal_join_the_pool(on_each_database, analyst):
    project, rows = on_each_database.with_settings("review.learn=true"), sample_rows(1500, seed=1)
    before = project.ledger.state().pool_size
    analyst.decide(project, rows)
    decisions = project.decisions()
    alarms = decisions[decisions["alarm"] == 1]
    assert (rows["attack"][alarms.index] == 0).sum() > 3
    analyst.answer(project, alarms[["id"]])
    assert project.ledger.state().pool_size == before

    asked = analyst.asked(project, 600)
    assert set(asked["kind"]) == {"spot check"} and len(asked) == 600
    analyst.answer(project, asked)
    estimate = project.run("status", "--json").json["spot_checks"]
    pooled = rows[rows["load"].round(9).isin(pooled_since(project, before)["load"].round(9))]
    assert len(pooled) == estimate["rows"] - estimate["anomalies"] > 550 and not pooled["attack"].any()
    # An alarm that the draw happened on counts like any other row, or the pool would lack its tail.
    assert decisions["alarm"][pooled.index].any()
    assert kstest(decisions["score"][pooled.index], decisions["score"][rows["attack"] == 0]).pvalue > 0.01
    assert estimate["recall_low"] < decisions["alarm"][rows["attack"] == 1].mean() <= estimate["recall_high"]

    analyst.decide(project, sample_rows(100, seed=2))
    assert project.run("audit", "replay").exit_code == project.run("audit", "verify").exit_code == 0
    tamper(project, f"UPDATE spot_checks SET by_context = 1 WHERE step = {pooled.index[0] + 1}")
    assert "spot checks differ" in project.run("audit", "verify").stdout


def test_spot_checks_of_an_earlier_model_are_not_taken_for_the_champions(project, analyst):
    def check(rows):
        analyst.decide(project, rows)
        analyst.answer(project, analyst.asked(project, 2 * len(rows)))

    earlier, later = (sample_rows(60, seed=seed, anomaly_rate=0.3) for seed in (1, 2))
    project = project.with_settings("review.learn=true")
    check(earlier)
    assert "change of champion" not in project.run("status").stdout
    with project.ledger.writing() as writer:
        set_champion(writer, 1, "force", "a test", None)
    assert "they say nothing of this one" in project.run("status").stdout

    check(later)
    stream = project.run("status", "--json").json["spot_checks"]
    own, alarm = stream["champion"], project.decisions()["alarm"][60:].to_numpy()
    assert (stream["rows"], own["rows"]) == (120, 60)
    assert (own["anomalies"], own["caught"]) == (later["attack"].sum(), alarm[later["attack"] == 1].sum())
    assert "Since the last change of champion, 60 spot checks found" in project.run("status").stdout


def test_answering_only_alarms_draws_no_further_spot_checks(project, analyst):
    project = project.with_settings("review.learn=true")
    analyst.decide(project, sample_rows(1500, seed=1))
    first = analyst.asked(project)
    assert first["kind"].value_counts().to_dict() == {"alarm": 20, "spot check": 5}
    assert first["why"][first["kind"] == "alarm"].str.contains("usually").all()
    analyst.answer(project, first[first["kind"] == "alarm"])
    second = analyst.asked(project)
    assert set(first["id"]) & set(second["id"]) == set(first["id"][first["kind"] == "spot check"])

    items = review_queue(project.settings, project.ledger, 25, skipped=second["id"].tolist())["items"]
    assert len(items) == 25 and not {item["id"] for item in items} & set(second["id"])
    assert not any(item["reasons"] for item in items if item["kind"] == "spot check")


def test_a_low_fresh_pool_asks_for_spot_checks_of_its_context(project, analyst):
    fresh = ("calibration.mode=fresh", "calibration.size=30", "detection.method=c-coad", "alerts.low_pool_steps=0")
    project = project.with_settings("review.learn=true", *fresh, "calibration.early_stopping=false")
    rows = sample_rows(400, seed=1)
    analyst.decide(project.with_settings("detection.method=c-pp-screen", "calibration.size=1"), rows)
    for row in sample_rows(200, seed=2).query("protocol == 'udp'").index:
        if project.ledger.state().low_pools:
            break
        analyst.decide(project, sample_rows(200, seed=2).loc[[row]])
    assert "review next" in " ".join(project.run("status", "--json").json["attention"])

    asked = analyst.asked(project, 50)
    checks = asked[asked["kind"] == "spot check"]
    assert len(checks) >= 40 and set(checks["protocol"]) == {"udp"} and checks["why"].str.contains("low").all()
    analyst.answer(project, checks)
    assert project.ledger.state().low_pools == []
    # Rows of one context are no sample of the stream.
    assert project.run("status", "--json").json["spot_checks"]["rows"] == 0


@pytest.mark.parametrize("ids", [None, "shared", "formulas"])
def test_each_row_is_offered_under_an_id_that_finds_it(unlabelled, ids):
    """Whatever the data's own delimiter, though a feature is called `label`, and though the rows have moved."""
    rows = sample_rows(300, seed=0).drop(columns="attack").rename(columns={"delay": "label"})
    rows["id"] = {None: "", "shared": "same", "formulas": "=" + rows["id"]}[ids]
    rows.to_csv(unlabelled.folder / "past.csv", sep=";", index=False)
    features = "data.features={load: number, label: number}"
    project = unlabelled.with_settings("data.delimiter=;", features, *(["data.id=null"] if ids is None else []))
    (project.folder / "asked.csv").write_text(project.run("review", "next", "--count", 5).stdout)
    asked = pd.read_csv(project.folder / "asked.csv")
    assert asked["id"].str.startswith("'=0-" if ids == "formulas" else "past.csv:").all()

    project.write("asked.csv", asked.assign(label=1))
    rows[::-1].to_csv(unlabelled.folder / "past.csv", sep=";", index=False)
    assert project.run("label", "asked.csv", "--json").json["on_history"] == 5
    again = project.run("review", "next", "--count", 300, "--json").json["items"]
    assert {round(item["features"]["load"], 9) for item in again} == set(rows["load"].round(9)) - set(
        asked["load"].round(9)
    )


def test_a_history_row_whose_id_a_decision_has_goes_by_its_place(project):
    project = project.with_settings("review.learn=true", "data.label=null")
    project.decide(sample_rows(4000, seed=1).assign(id=sample_rows(4000, seed=0)["id"]))
    items = review_queue(project.settings, project.ledger, 10)["items"]
    assert {item["kind"] for item in items} == {"history", "alarm", "spot check"}
    assert all(item["id"].startswith("first.csv:") == (item["kind"] == "history") for item in items)


def test_a_round_reaches_its_own_rows_though_their_ids_have_come_again(project, analyst):
    project = project.with_settings("review.learn=true", "data.label=null")
    analyst.decide(project, sample_rows(300, seed=1))
    asked = analyst.asked(project)
    project.decide(sample_rows(25, seed=2).assign(id=asked["id"]))
    counts = project.run("label", project.write("round.csv", asked.assign(label=1)), "--json").json
    assert counts["on_history"] == (asked["kind"] == "history").sum() > 0
    assert set(project.decisions().dropna(subset="label")["step"]) == set(asked["step"].dropna())


def test_wrong_uses_of_label_name_the_cure(project):
    for arguments in ([], ["--id", "0-1"], ["--id", "0-1", "--anomaly", "--undo"], ["--anomaly"]):
        assert "--anomaly or --nominal" in project.run("label", *arguments).stderr
    outcome = project.run("label", "--id", "0-1", "--anomaly")
    assert outcome.exit_code == 2 and "review.learn" in outcome.stderr
    assert "Nothing needs a verdict" in project.run("review", "next").stderr
