"""Verdicts that come while the ledger is busy, and verdicts that are taken back."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from cppcoad.model.model import Model
from tasks.operations.health.status import current_metrics
from tasks.stream.detection.backlog import Backlog
from tasks.stream.detection.processor import BatchProcessor
from tasks.stream.review.entry import enter_waiting_verdicts
from tasks.stream.review.labelling import give_verdict
from tasks.stream.review.queue import review_queue
from tasks.stream.review.spool import any_waiting, waiting_labels
from tests.samples import sample_rows


def give(project, id, label):
    return give_verdict(project.settings, project.ledger, id, label, by="day shift", patience=0.05)


def test_a_verdict_during_a_batch_returns_at_once_and_is_entered_when_the_batch_ends(on_each_database):
    # With a Dask address, a batch is scored inside its transaction.
    project, during = on_each_database.with_settings("dask.address=unused"), []
    project.decide(sample_rows(200, seed=1).drop(columns="attack"))
    first = review_queue(project.settings, project.ledger, 5)["items"][0]

    def score(model, frame, per_context):
        with ThreadPoolExecutor(1) as reviewer:
            during.append(reviewer.submit(give, project, first["id"], 1).result(timeout=60))
            during.append(reviewer.submit(review_queue, project.settings, project.ledger, 50).result(timeout=60))
        return Model.score(model, frame, per_context)

    settings, ledger = project.settings, project.ledger
    batch = Backlog(settings, ledger, [project.write("next.csv", sample_rows(50, seed=2))]).fetch()
    assert BatchProcessor(settings, ledger, score).process(batch)["outcome"] == "decided"
    counts, queue = during
    assert counts["queued"] and counts["new"] == queue["progress"]["waiting"] == 1
    assert first["id"] not in [item["id"] for item in queue["items"]]
    (verdict,) = project.run("audit", "show", first["id"], "--json").json["verdicts"]
    assert verdict["label"] == 1 and "day shift" in verdict["from"] and not any_waiting(settings)


def test_another_streams_batch_on_sqlite_holds_no_verdict_up(project):
    project.decide(sample_rows(5, seed=1).drop(columns="attack"))
    with project.with_settings("stream=other").ledger.writing():
        assert give(project, "1-0", 1)["queued"] and give(project, "1-0", 0)["corrected"] == 1
        assert waiting_labels(project.settings) == {1: 0}
    assert enter_waiting_verdicts(project.settings, project.ledger)
    assert project.decisions()["label"][0] == 0


def test_a_crash_after_the_commit_enters_nothing_twice_and_a_damaged_file_stops_nothing(project, tmp_path):
    project.decide(sample_rows(5, seed=1).drop(columns="attack"))
    with project.ledger.locked():
        give(project, "1-0", 1)
    folder = project.settings.stream_home / "verdicts"
    shutil.copytree(folder, tmp_path / "before")
    enter_waiting_verdicts(project.settings, project.ledger)
    shutil.copytree(tmp_path / "before", folder, dirs_exist_ok=True)
    (folder / "0.json").write_text("{")
    enter_waiting_verdicts(project.settings, project.ledger)
    assert len(project.run("audit", "show", "1-0", "--json").json["verdicts"]) == 1
    assert [path.name for path in folder.iterdir()] == ["0.damaged"]


def test_a_verdict_that_is_taken_back_leaves_the_metrics_as_they_were(on_each_database):
    project, rows = on_each_database, sample_rows(20, seed=1)
    project.decide(rows[:10], rows[10:].drop(columns="attack"))
    before, labels = current_metrics(project.ledger.state()), project.decisions()["label"]
    for row in (9, 19):
        give(project, f"1-{row}", 1 - int(rows["attack"][row]))
        give(project, f"step:{row + 1}", None)
    assert current_metrics(project.ledger.state()) == pytest.approx(before)
    assert project.decisions()["label"].equals(labels)
    assert "then taken back" in project.run("audit", "show", "1-19").stdout
    assert project.run("audit", "verify").exit_code == 0
