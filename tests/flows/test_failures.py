"""A run that fails, or does not come, is told once; and so is its recovery."""

import os
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace
from uuid import uuid4

import pytest
import yaml

from tests.samples import sample_rows


@pytest.fixture
def hooked(project, webhook):
    return project.with_settings("alerts.webhook=${HOOK}")


@pytest.fixture
def advance_clock(monkeypatch):
    def advance(seconds):
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + seconds)

    return advance


def needs_a_person(project):
    outcome = project.run("status", "--check")
    assert outcome.exit_code in {0, 1}, outcome.stderr
    return outcome.stdout if outcome.exit_code else None


def test_a_failed_retraining_is_told_once_and_stays_in_the_status_until_one_succeeds(hooked, webhook):
    away = (hooked.folder / "history").replace(hooked.folder / "away")
    assert [hooked.run("retrain").exit_code for _ in range(2)] == [2, 2]
    assert webhook.problems == ["failure retrain open"] and "history" in webhook.accepted[0]["text"]
    assert hooked.run("detect").exit_code == 0
    status = hooked.run("status")
    assert status.exit_code == 0 and "Retraining failed" in status.stdout and "history" in needs_a_person(hooked)

    away.replace(hooked.folder / "history")
    assert hooked.run("retrain").exit_code == 0
    assert webhook.problems == ["failure retrain open", "failure retrain cleared"] and not needs_a_person(hooked)
    assert len({message["details"]["problem"] for message in webhook.accepted}) == 1
    assert len({message["id"] for message in webhook.accepted}) == 2


def test_a_failed_detection_is_told_without_its_secret_and_a_named_file_does_not_clear_it(hooked, webhook):
    module = f"feed_{uuid4().hex}"
    (hooked.folder / f"{module}.py").write_text("def rows():\n    raise OSError('no route to ftp://ops:hunter2@feed')")
    failing = hooked.with_settings("sources.stream.inbox=null", f"sources.stream.callable={module}:rows")
    assert failing.run("detect").exit_code
    assert webhook.problems == ["failure detect open"] and "ftp://***@feed" in webhook.accepted[0]["text"]
    assert failing.run("detect", hooked.write("rows.csv", sample_rows(50, seed=1))).exit_code == 0
    assert "hunter2" not in needs_a_person(failing) + (hooked.settings.stream_home / "health.json").read_text()
    assert hooked.run("detect").exit_code == 0
    assert webhook.problems == ["failure detect open", "failure detect cleared"]


def test_a_ledger_that_is_down_is_one_problem_for_both_flows(hooked, webhook):
    ledger = hooked.settings.home / "ledger.db"
    kept = ledger.replace(hooked.folder / "kept.db")
    ledger.mkdir()
    assert [hooked.run(command).exit_code for command in ("detect", "retrain")] == [1, 1]
    assert webhook.problems == ["failure ledger open"] and "ledger" in needs_a_person(hooked)
    ledger.rmdir()
    kept.replace(ledger)
    assert hooked.run("detect").exit_code == 0
    assert webhook.problems == ["failure ledger open", "failure ledger cleared"] and not needs_a_person(hooked)


def test_a_workspace_that_cannot_be_written_to_is_still_told(hooked, webhook):
    (hooked.settings.stream_home / "health.lock").unlink(missing_ok=True)
    (hooked.settings.stream_home / "health.lock").mkdir(parents=True)
    shutil.rmtree(hooked.folder / "history")
    assert [hooked.run("retrain").exit_code for _ in range(2)] == [2, 2]
    assert webhook.problems == ["failure retrain open"] * 2


def test_a_vanished_inbox_is_a_failure(hooked, webhook):
    (hooked.folder / "inbox").rmdir()
    outcome = hooked.run("detect")
    assert outcome.exit_code == 1 and "sources.stream.inbox" in outcome.stderr
    assert "inbox" in needs_a_person(hooked)
    (hooked.folder / "inbox").mkdir()
    assert not needs_a_person(hooked)
    assert webhook.problems == ["failure inbox open", "failure inbox cleared"]


def test_a_vanished_nominal_inbox_is_told_and_stops_nothing(hooked, webhook):
    hooked = hooked.with_settings("sources.nominal.inbox=nominal")
    assert hooked.run("detect", hooked.write("rows.csv", sample_rows(100, seed=1))).exit_code == 0
    assert webhook.problems == ["failure nominal_inbox open"] and len(hooked.decisions()) == 100


def test_a_run_that_was_killed_is_told_and_one_that_lives_is_not(hooked, webhook):
    script = (
        "from configs.loading import load_settings\n"
        "from tasks.operations.health.runs import watched_run\n"
        "with watched_run(load_settings('cppcoad.yaml', []), 'detect'):\n"
        "    print(flush=True), input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=hooked.folder, **pipes) as run:
        assert run.stdout.readline() and not needs_a_person(hooked)
        os.kill(run.pid, signal.SIGKILL)
    assert hooked.run("detect").exit_code == 0
    assert webhook.problems == ["failure detect open", "failure detect cleared"]
    assert "killed" in webhook.accepted[0]["text"] and not list(hooked.settings.stream_home.glob("run-*"))


def test_files_that_pile_up_are_told(hooked, webhook, advance_clock):
    os.utime(hooked.write("inbox/1.csv", sample_rows(50, seed=1)), (0, 0))
    assert not needs_a_person(hooked), "an old file that has only just come"
    advance_clock(31 * 60)
    assert not needs_a_person(hooked.with_settings("alerts.late_after=1h", "alerts.webhook=null"))
    assert "holds 1 file" in needs_a_person(hooked)
    hooked.decide()
    assert not needs_a_person(hooked)
    assert webhook.problems == ["silence backlog open", "silence backlog cleared"]


def test_a_source_gone_quiet_is_told(hooked, webhook, advance_clock):
    hooked = hooked.with_settings("alerts.quiet_after=10m")
    assert hooked.run("detect").exit_code == 0 and not needs_a_person(hooked)
    advance_clock(11 * 60)
    assert hooked.run("detect").exit_code == 0
    assert "No rows have come" in needs_a_person(hooked) and webhook.problems == ["silence quiet open"]
    hooked.write("inbox/1.csv", sample_rows(50, seed=1))
    assert hooked.run("detect").exit_code == 0
    assert webhook.problems == ["silence quiet open", "silence quiet cleared"]


def test_a_work_pool_whose_runs_do_not_come_is_told_once(hooked, webhook, advance_clock):
    from tasks.operations.health.runs import expect_runs

    expect_runs(hooked.settings, {"detect": 3600}, "team")
    hooked.write("inbox/1.csv", sample_rows(50, seed=1))
    advance_clock(3600 + 29 * 60)
    assert not needs_a_person(hooked)
    advance_clock(2 * 60)
    assert "Detection is overdue" in needs_a_person(hooked) and webhook.problems == ["silence detect_late open"]


def test_the_webhook_and_mlflow_hear_of_a_batch_before_the_next_is_fetched(hooked, webhook, monkeypatch):
    from tasks.models.mlflow.runs.tracker import Tracker

    tracker, heard = Tracker(hooked.settings), []

    def rows(cursor):
        runs = tracker.client.search_runs([tracker.experiment_id], "tags.`cppcoad.kind` = 'detection'")
        heard.append((webhook.events, any(run.data.metrics for run in runs)))
        return None if cursor else (sample_rows(200, seed=1), 1)

    monkeypatch.setitem(sys.modules, "feed", SimpleNamespace(rows=rows))
    outcome = hooked.with_settings("sources.stream.inbox=null", "sources.stream.callable=feed:rows").run("detect")
    assert outcome.exit_code == 0, outcome.stderr
    assert heard == [([], False), (["alarms"], True)]


def test_degraded_rows_raise_a_check_alert_for_each_batch(hooked, webhook):
    assert hooked.run("init", "history/first.csv", "-c", "new.yaml", "--label=attack", "--id=id").exit_code == 0
    written = yaml.safe_load((hooked.folder / "new.yaml").read_text()).get("checks", {})
    project = hooked.with_settings(*(f"checks.{name}={value}" for name, value in written.items()))
    rows = sample_rows(300, seed=1).astype({"load": str})
    rows.loc[7, "load"] = "ERR"
    files = [project.write("err.csv", rows), project.write("dead.csv", sample_rows(300, seed=2).assign(delay=None))]
    assert project.run("detect", *files).exit_code == 0
    checks = [message for message in webhook.accepted if message["event"] == "check"]
    assert [message["details"]["degraded_rows"] for message in checks] == [1, 300]
    assert "ERR" in checks[0]["text"] and "delay" in checks[1]["text"]
    assert "delay" in project.run("status").stdout and not needs_a_person(project)


def test_a_list_that_is_cut_says_so(project):
    project.decide(*(sample_rows(5, seed=seed).drop(columns="load") for seed in range(7)))
    assert "2 more" in project.run("status").stdout


def test_news_of_a_run_does_not_overtake_the_alerts_that_wait(hooked, webhook):
    hooked.decide(sample_rows(100, seed=1))
    shutil.rmtree(hooked.folder / "history")
    hooked.run("retrain")
    assert webhook.events == ["alarms", "failure"]
