"""`cppcoad serve` as a process of its own, with real servers and schedules."""

import os
import shutil
import signal
import subprocess

import httpx
import psutil
import pytest

from tests.local_servers import Prometheus
from tests.samples import sample_rows
from tests.serving import CPPCOAD, serving

pytestmark = pytest.mark.slow


def test_schedules_decide_survive_a_power_cut_retrain_and_promote(project):
    from flows.runtime.orchestrator import served_url

    for name in ("flows/__init__.py", "tasks.py", "configs/__init__.py"):
        (project.folder / name).parent.mkdir(exist_ok=True)
        (project.folder / name).write_text("raise SystemExit('the wrong module')")
    path, ledger = {"PYTHONPATH": f".{os.pathsep}{project.folder}"}, project.ledger
    project.write("inbox/day10.csv", sample_rows(100, seed=10))
    project.write("inbox/day9.csv", sample_rows(100, seed=9))

    # The lock keeps the first run from finishing, so the power fails while it holds Prefect's only slot.
    with ledger.locked(), serving(project.with_settings("schedule.detect=1h", "schedule.retrain=null"), **path) as one:
        (cut_off,) = one.until(lambda: one.runs("RUNNING"))
        assert served_url(project.settings) == one.addresses["prefect_api"]
        assert httpx.get(one.addresses["prefect"], follow_redirects=True).is_success
        assert httpx.get(one.addresses["mlflow"]).is_success
        second = subprocess.run([CPPCOAD, "serve"], cwd=project.folder, capture_output=True, text=True)
        assert second.returncode == 2 and "being served already" in second.stderr

    checked = project.run("status", "--check")
    assert checked.exit_code == 1 and "`cppcoad serve` is not running" in checked.stdout

    project.write("history/second.csv", sample_rows(1000, seed=1))
    with serving(project.with_settings("schedule.detect=15s", "schedule.retrain=15s"), **path) as two:
        two.until(lambda: "Model version 2 was promoted" in two.told and "day10.csv" in two.told)
        assert cut_off["id"] in [run["id"] for run in two.runs("CRASHED")]
        project.write("day11.csv", sample_rows(100, seed=11)).replace(project.folder / "inbox" / "day11.csv")
        two.until(lambda: "day11.csv: 100 rows" in two.told)
        model = f"{two.addresses['mlflow']}/api/2.0/mlflow/registered-models/alias?name=cppcoad-default&alias=champion"
        two.until(lambda: httpx.get(model, timeout=60).json()["model_version"]["version"] == "2")
        assert two.runs("FAILED") == []
        two.until(lambda: httpx.get(two.addresses["health"]).status_code == 200)
        assert 'cppcoad_rows_total{stream="default"} 300.0' in httpx.get(two.addresses["metrics"]).text
        two.process.send_signal(signal.SIGINT)
        assert two.ended() == 0
    with ledger.reading() as view:
        batches = [record.body for record in view.records("batch")]
    assert [batch["name"] for batch in batches] == ["day9.csv", "day10.csv", "day11.csv"]
    assert batches[-1]["model_version"] == 2
    assert len(two.told.splitlines()) < 12, two.told
    assert served_url(project.settings) is None


def on_a_shared_server(project, prefect_url, stream, *overrides):
    given = (f"stores.prefect={prefect_url}", "stores.mlflow=sqlite:///${HERE}/team.db", "schedule.retrain=null")
    return project.with_settings(f"stream={stream}", *given, *overrides)


def test_a_failure_is_told_without_its_secret_and_a_dead_runner_ends_it(project, prefect_url, webhook):
    (project.folder / "feed.py").write_text(
        "import os\n\ndef rows():\n    raise OSError(f'no route to ftp://ops:{os.environ[\"SECRET\"]}@feed')\n"
    )
    failing = ("sources.stream.inbox=null", "sources.stream.callable=feed:rows", "schedule.detect=1h")
    project = on_a_shared_server(project, prefect_url, "failing", "alerts.webhook=${HOOK}", *failing)
    with serving(project, SECRET="hunter2") as served:
        served.until(lambda: "A detect run failed" in served.told)
        assert "no route to ftp://***@feed" in served.told
        (run,) = served.ask("flow_runs/filter", deployments={"name": {"any_": ["failing-detect"]}}, limit=1)
        assert run["parameters"]["config"] == str(project.settings.file)
        logs = served.until(lambda: served.ask("logs/filter", logs={"level": {"ge_": 40}}, sort="TIMESTAMP_DESC"))
        files = [file.read_text() for file in (project.settings.home / "logs").iterdir()]
        failed = {"flow_run_id": {"any_": [run["id"]]}, "state": {"type": {"any_": ["FAILED"]}}}
        (task,) = served.until(lambda: served.ask("task_runs/filter", task_runs=failed))
        assert "no route to ftp://***@feed" in task["state"]["message"]
        assert "hunter2" not in str([task, logs, files, run, served.told, served.ask("deployments/filter")])
        health = httpx.get(served.addresses["health"])
        assert health.status_code == 503 and "no route to ftp://***@feed" in health.text
        assert "hunter2" not in str(webhook.received)
        (watchdog,) = psutil.Process(served.process.pid).children()
        served.living()
        watchdog.children()[0].kill()
        assert served.ended() == 1
        assert "The runner has stopped" in served.told
    assert webhook.problems == ["failure detect open", "silence serve open"]
    assert "The runner has stopped" in webhook.accepted[-1]["text"]


@pytest.mark.skipif(not shutil.which("prometheus") and "CI" not in os.environ, reason="Prometheus is not installed")
def test_prometheus_scrapes_the_stream_and_sees_its_inbox_vanish(project, prefect_url, tmp_path):
    assert project.with_settings("stream=scraped").run("train").exit_code == 0
    project = on_a_shared_server(project, prefect_url, "scraped", "schedule.detect=null")
    project.decide(sample_rows(200, seed=1))
    alarms = project.decisions()["alarm"].sum()
    with serving(project) as served, Prometheus(tmp_path / "prometheus", served.addresses["metrics"]) as prometheus:
        served.until(lambda: prometheus.query("cppcoad_rows_total") == [200])
        assert prometheus.query("cppcoad_alarms_total") == [alarms] and prometheus.query("cppcoad_healthy") == [1]
        (project.folder / "inbox").rmdir()
        served.until(lambda: prometheus.query('cppcoad_problem{subject="inbox"}') == [1])


def test_sigterm_pauses_the_schedules_and_a_namesake_is_refused(new_project, prefect_url):
    ours, theirs = (on_a_shared_server(new_project(name), prefect_url, "twice") for name in ("ours", "theirs"))
    named = {"deployments": {"name": {"any_": ["twice-detect"]}}}
    with serving(ours.with_settings("schedule.detect=30 2 * * *", "schedule.timezone=Asia/Tokyo")) as served:
        served.until(lambda: served.ask("deployments/filter", **named)[0]["last_polled"])
        with serving(theirs) as namesake:
            assert namesake.ended() == 2
            assert "set `stream` to another name" in namesake.told
        served.process.terminate()
        assert served.ended() == 0
        (deployment,) = served.ask("deployments/filter", **named)
    assert deployment["paused"]
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"


def test_the_schedules_can_be_handed_to_a_work_pool(project, prefect_url):
    assert "no work pool 'team'" in project.run("serve", "--work-pool", "team").stderr
    with httpx.Client() as client:
        for name in [*(f"other-{number}" for number in range(200)), "team"]:
            client.post(f"{prefect_url}/work_pools/", json={"name": name, "type": "process"}).raise_for_status()
    assert "does not reach" in project.with_settings("seed=1").run("serve", "--work-pool", "team").stderr
    for name in project.run("serve", "--work-pool", "team", "--json").json["deployments"]:
        assert httpx.get(f"{prefect_url}/deployments/name/{name}").json()["work_pool_name"] == "team"
