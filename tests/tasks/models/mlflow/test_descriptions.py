import json
from pathlib import Path

from tasks.ledger.records.chain import MODEL
from tasks.ledger.records.state import MLFLOW
from tasks.models.mlflow.registry.entries import read_aliases
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.mlflow.sync import sync_with_ledger
from tasks.models.promotion import record_gate_outcome, roll_back


def add_challenger(project, **changes):
    """A second record of the champion's file, which the sync copies into the registry."""
    with project.ledger.writing() as writer:
        writer.state.challenger = 2
        writer.append(MODEL, writer.find(MODEL, 1).body | {"version": 2} | changes, 2)


def synced(project, number):
    sync_with_ledger(project.settings, project.ledger)
    tracker = Tracker(project.settings)
    return tracker.client.get_model_version(tracker.name, str(number))


def verdict(project, passed, name):
    criteria = [{"name": name, "met": passed, "detail": "0.5 against 0.9"}]
    record_gate_outcome(project.ledger, 2, {"passed": passed, "criteria": criteria, "against": 1}, "a test", "ana")


def test_the_first_champion_is_described(trained):
    tracker = Tracker(trained.settings)
    version = tracker.client.get_model_version(tracker.name, "1")
    assert all(words in version.description for words in ["Trained on 4,000 rows", "c-pp-coad", "`tcp`", "recall"])
    assert (version.tags["gate.verdict"], version.tags["promotion.action"]) == ("passed", "first")
    assert "champion" in tracker.client.get_registered_model(tracker.name).description


def test_tags_and_evidence_follow_a_version_from_refusal_to_rollback(project, tmp_path):
    add_challenger(project)
    verdict(project, False, "query rate")
    tags = synced(project, 2).tags
    assert (tags["gate.verdict"], tags["gate.against"]) == ("refused", "1")
    assert tags["gate.criterion.query_rate"] == "not met: 0.5 against 0.9"

    record_gate_outcome(project.ledger, 2, None, "see postgresql://ops:hunter2@db", "ana")
    tags = synced(project, 2).tags
    assert (tags["gate.verdict"], tags["promotion.action"], tags["promotion.by"]) == ("overruled", "force", "ana")

    roll_back(project.ledger, "a test")
    assert [synced(project, n).tags["promotion.action"] for n in (1, 2)] == ["rollback", "rolled back"]

    verdict(project, True, "power")
    version = synced(project, 2)
    assert version.tags["gate.verdict"] == "passed" and "gate.criterion.query_rate" not in version.tags
    text = Path(Tracker(project.settings).client.download_artifacts(version.run_id, "gate.json", tmp_path)).read_text()
    assert [each["action"] for each in json.loads(text)["history"]] == ["refuse", "force", "rollback", "promote"]
    assert "hunter2" not in text + tags["promotion.reason"]


def test_users_text_stays_text_and_users_descriptions_stay(project):
    tracker, hostile = Tracker(project.settings), "`<img src=x>\n\n# [a](b)\0" * 100
    tracker.client.update_model_version(tracker.name, "1", "Mine")
    tracker.client.update_registered_model(tracker.name, "Ours")
    with project.ledger.reading() as view:
        context = view.find(MODEL, 1).body["contexts"][0] | {"context": hostile}
    add_challenger(project, contexts=[context] * 500, warnings=[hostile] * 50, who=hostile, scorer=hostile)
    project.ledger.move_cursor(MLFLOW, {})
    description = synced(project, 2).description
    outside_code = "".join(part for line in description.splitlines() for part in line.split("`")[::2])
    assert len(description) < 5000 and "<img" in description and not set("<#[\0") & set(outside_code)
    assert synced(project, 1).description == "Mine"
    assert tracker.client.get_registered_model(tracker.name).description == "Ours"


def test_a_version_deleted_in_mlflow_is_skipped_and_stays_deleted(project):
    add_challenger(project)
    synced(project, 2)
    tracker = Tracker(project.settings)
    tracker.client.delete_model_version(tracker.name, "2")
    verdict(project, True, "power")
    synced(project, 1)
    runs = len(tracker.client.search_runs([tracker.experiment_id]))
    synced(project, 1)
    assert len(tracker.client.search_runs([tracker.experiment_id])) == runs
    assert read_aliases(tracker) == {} and project.ledger.state().champion == 2
