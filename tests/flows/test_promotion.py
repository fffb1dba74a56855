import pytest

from tasks.models.loading import load_version
from tasks.models.mlflow.registry.entries import read_aliases
from tasks.models.mlflow.runs.tracker import Tracker
from tests.samples import sample_rows

WORSE = ("model.score=column:errors", "model.polarity=higher", "model.params={}")


def test_retraining_skips_then_promotes_on_a_grown_history_and_rollback_undoes_it(project, monkeypatch):
    monkeypatch.setenv("CPPCOAD_USER", "the on-call engineer")
    assert project.run("retrain", "--json").json == {"model": None, "move": None}
    project.decide(sample_rows(100, seed=1))
    before = project.ledger.state()

    project.write("history/second.csv", sample_rows(1000, seed=2))
    move = project.run("retrain", "--json").json["move"]
    assert (move["action"], move["from"], move["to"], move["first_step"]) == ("promote", 1, 2, 101)
    assert [criterion["name"] for criterion in move["evidence"]["criteria"]] == [
        "data checks",
        "sFDR",
        "power",
        "query rate",
    ]
    assert project.ledger.state().threshold_state == before.threshold_state
    with project.ledger.reading() as view:
        old, new = (load_version(project.settings, view, number).model for number in (1, 2))
    assert set(old.fitted_keys) < set(new.fitted_keys)
    assert move["evidence"]["rows"] == 5000 - len(new.fitted_keys)

    project.decide(sample_rows(10, seed=3))
    back = project.run("rollback", "--reason", "too noisy", "--json").json
    assert (back["to"], back["who"], back["why"]) == (1, "the on-call engineer", "too noisy")
    assert project.run("retrain", "--json").json == {"model": None, "move": None}
    project.decide(sample_rows(10, seed=4))
    assert project.decisions().groupby("batch").model_version.first().tolist() == [1, 2, 1]
    assert read_aliases(Tracker(project.settings)) == {"champion": 1}
    assert project.run("rollback").exit_code == 2


@pytest.mark.parametrize("labels", [(), ("data.label=null",)], ids=["labelled", "unlabelled"])
def test_a_worse_challenger_is_turned_down_until_forced(project, labels):
    if labels:
        project.write("history/first.csv", sample_rows(4000, seed=0, anomaly_rate=0))
        project = project.with_settings(*labels, "stream=unlabelled", "model.score=auto", "model.params={}")
        project.run("train")
    assert project.with_settings(*WORSE).run("train", "--json").json["alias"] == "challenger"
    refused = project.run("promote", "--json")
    assert refused.exit_code == 1 and refused.json["evidence"]["planted_anomalies"] == bool(labels)
    assert "power" in [criterion["name"] for criterion in refused.json["evidence"]["criteria"] if not criterion["met"]]
    assert project.ledger.state().champion == 1

    assert project.run("promote", "--force").exit_code == 2
    assert project.run("promote", 2, "--force", "--reason", "we know better").exit_code == 0
    assert project.ledger.state().champion == 2


def test_a_challenger_that_asks_for_more_real_data_is_turned_down(project):
    project.with_settings("model.max_trust=0").run("calibrate")
    assert "NOT MET  query rate" in project.run("promote").stdout


def test_by_hand_retraining_leaves_the_challenger_waiting(project):
    project.write("history/second.csv", sample_rows(200, seed=2))
    assert project.with_settings("promotion.mode=manual").run("retrain", "--json").json["move"] is None
    assert (project.ledger.state().champion, project.ledger.state().challenger) == (1, 2)


def test_drift_can_set_off_retraining(project):
    project.write("history/second.csv", sample_rows(200, seed=2))
    project = project.with_settings("drift.action=retrain", "promotion.mode=manual")
    project.run("detect", project.write("steady.csv", sample_rows(300, seed=3)))
    assert project.ledger.state().challenger is None
    project.run("detect", project.write("shifted.csv", sample_rows(1500, seed=4, shift=2.5)))
    assert project.ledger.state().challenger == 2


@pytest.mark.parametrize("version", [[], [1], [9]], ids=["no challenger", "the champion", "unknown"])
def test_there_must_be_something_to_promote(project, version):
    assert project.run("promote", *version).exit_code == 2


def test_a_promotion_that_a_flow_forces_without_a_reason_is_recorded_as_forced(project):
    from flows.promote import promote_flow

    assert project.run("train").exit_code == 0
    promote_flow(str(project.settings.file), force=True)
    recorded = project.run("status", "--json").json["moves"][0]
    assert (recorded["action"], recorded["why"]) == ("force", "it was forced, and no reason was given")
