"""Training and the gate, with verdicts from the ledger."""

import numpy as np
import pandas as pd
import pytest

from tasks.base.inputs import Inputs
from tasks.models.gate import evaluate_challenger
from tasks.models.history.fingerprint import is_stale
from tasks.models.loading import load_version
from tasks.models.tables.learning import with_verdicts
from tasks.stream.review.labelling import apply_labels, give_verdict
from tests.samples import history_of, sample_rows


def learnt_from(project):
    settings = project.settings
    with project.ledger.reading() as view:
        return with_verdicts(settings, view, history_of(settings), Inputs.of_settings(settings))


def label(project, rows):
    return apply_labels(project.settings, project.ledger, project.write("verdicts.csv", rows[["id", "attack"]]))


@pytest.mark.slow
def test_verdicts_turn_a_blind_champion_into_a_good_one_that_can_be_rebuilt(unlabelled, analyst):
    project, rows = unlabelled, sample_rows(3000, seed=1, anomaly_rate=0.08)
    assert "review next" in project.run("train").stdout
    analyst.decide(project, rows[:1000])
    assert not is_stale(project.settings, project.ledger, only_calibrate=False)
    for _ in range(5):
        analyst.answer(project, analyst.asked(project))

    result = project.run("retrain", "--json").json
    model = result["model"]
    assert result["move"]["action"] == "promote" and not result["move"]["evidence"]["planted_anomalies"]
    assert model["cleaning"]["suspects"] > 0 and model["verdicts"]["unreviewed_rows"] > 900
    assert model["verdicts"]["on_history"] + model["verdicts"]["on_decisions"] == 125
    assert not is_stale(project.settings, project.ledger, only_calibrate=False)

    analyst.decide(project, rows[1000:])
    alarm, truth = project.decisions()["alarm"] == 1, rows["attack"] == 1
    # `bh` starts slowly after a thousand steps without an alarm, so the last thousand are judged.
    assert alarm[:1000][truth].mean() < 0.1 and alarm[2000:][truth].mean() > 0.9
    assert (~truth)[1000:][alarm].mean() < 0.2
    assert "cleaned of" in project.run("status").stdout

    analyst.answer(project, analyst.asked(project))
    assert is_stale(project.settings, project.ledger, only_calibrate=False)
    rebuilt = project.run("train", "--verdicts-of", 2, "--json").json
    assert rebuilt["verdicts"] == model["verdicts"] and rebuilt["cleaning"] == model["cleaning"]
    assert project.run("calibrate", "--json").json["cleaning"] == model["cleaning"]
    with project.ledger.reading() as view:
        first, second, calibrated = (load_version(project.settings, view, number) for number in (2, 3, 4))
    assert np.array_equal(first.model.score(rows).scores, second.model.score(rows).scores)
    assert np.array_equal(first.trimmed_keys, second.trimmed_keys)
    assert np.array_equal(first.trimmed_keys, calibrated.trimmed_keys)

    # The proof does not cover a cleaned pool.
    proved = project.with_settings("detection.rule=lord", "calibration.mode=fresh", "calibration.size=20")
    assert proved.settings.policy().guarantee == "proved" and proved.run("epoch", "--reason", "test").exit_code == 0
    analyst.decide(proved, sample_rows(5, seed=2))
    assert set(project.decisions()["guarantee"]) == {"empirical"}
    assert project.run("audit", "replay").exit_code == project.run("audit", "verify").exit_code == 0


@pytest.mark.slow
def test_the_gate_allows_for_verdicts_that_were_given_on_alarms(project):
    """Two equal models. On the first one's confirmed alarms alone, the first would look far better."""
    project = project.with_settings("review.learn=true", "model.split=recommended")
    rows = sample_rows(6000, seed=1)
    rows[["load", "delay"]] -= np.outer(rows["attack"], [2.3, 2.3])
    project.decide(rows.drop(columns="attack"))
    label(project, rows[project.decisions()["alarm"] == 1])
    assert project.run("train").exit_code == 0

    criteria = {each["name"]: each for each in evaluate_challenger(project.settings, project.ledger, 2)["criteria"]}
    assert criteria["power"]["met"] and criteria["alarms kept"]["met"], criteria

    # A challenger that reads neither of the features which tell is still turned down.
    features = "data.features={errors: number, secure: boolean, port: category}"
    assert project.with_settings(features).run("train").exit_code == 0
    criteria = {each["name"]: each for each in evaluate_challenger(project.settings, project.ledger, 3)["criteria"]}
    assert not criteria["power"]["met"] and not criteria["alarms kept"]["met"]


def test_without_the_setting_verdicts_are_no_news(project):
    rows = sample_rows(200, seed=1)
    project.decide(rows[:100], rows[100:].drop(columns="attack"))
    label(project, rows[100:150])
    assert not is_stale(project.settings, project.ledger, only_calibrate=False)
    assert learnt_from(project).review is None

    project = project.with_settings("review.learn=true")
    assert is_stale(project.settings, project.ledger, only_calibrate=False)
    assert not is_stale(project.settings, project.ledger, only_calibrate=True)
    history = learnt_from(project)
    assert history.review.steps[4000:].tolist() == list(range(1, 151))
    assert history.is_anomaly[4000:].tolist() == (rows["attack"][:150] == 1).tolist()


def test_a_decided_row_that_was_copied_into_the_history_is_learnt_once(project):
    project, rows = project.with_settings("review.learn=true"), sample_rows(100, seed=1)
    project.decide(rows)
    project.write("history/copied.csv", rows[:60])
    history = learnt_from(project)
    assert len(history.table) == len(set(history.keys)) == 4100


def test_a_verdict_follows_its_row_through_a_new_order_and_other_features(unlabelled):
    rows = pd.read_csv(unlabelled.folder / "past.csv")
    for id in ("0-5", "0-6"):
        give_verdict(unlabelled.settings, unlabelled.ledger, id, 1)
    rows.loc[6, "load"] += 1
    unlabelled.write("past.csv", rows[::-1])

    def anomalies(project):
        history = learnt_from(project)
        return history.of_files.table.ids[history.is_anomaly].tolist()

    assert anomalies(unlabelled) == ["0-5"]
    assert "0-5" in anomalies(unlabelled.with_settings("data.features={load: number}"))
