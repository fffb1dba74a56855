"""Runs `cppcoad serve` and breaks, in turn, the inbox, the history, the webhook, MLflow and PostgreSQL.

    python -m tests.outage_drill

Each outage must be alerted once and show in Prometheus, each recovery too, and the ledger must equal that of an
undisturbed run. All servers are real, and its own. It needs the programs of PostgreSQL and Prometheus.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import httpx
import pandas as pd

from tests.local_servers import Mlflow, Postgres, Prometheus
from tests.samples import SETTINGS, Project, sample_rows
from tests.serving import CPPCOAD, Serving, serving
from tests.webhook import Webhook

ROWS = 200
OUTAGES = {"inbox": "inbox", "history": "retrain", "webhook": "webhook", "MLflow": "mlflow", "PostgreSQL": "ledger"}
"""What breaks, and the subject of its alerts. A batch arrives during each, and one before the first."""
RUNS_IN_AN_OUTAGE = 2


@dataclass
class Drill:
    project: Project
    served: Serving
    prometheus: Prometheus
    servers: dict

    def feed(self, number, inbox="inbox"):
        self.project.write("next.csv", batch(number)).replace(self.project.folder / inbox / f"{number}.csv")

    def wait_until_decided(self, number):
        self.served.until(lambda: (self.project.folder / "inbox" / "done" / f"{number}.csv").exists())

    def wait_for_health(self, subject, broken):
        expression = f'cppcoad_problem{{subject="{subject}"}}'
        self.served.until(lambda: self.prometheus.query(expression) == [broken])
        self.served.until(lambda: self.prometheus.query("cppcoad_healthy") == [not broken])
        answer = httpx.get(self.served.addresses["health"], timeout=60, trust_env=False)
        assert answer.status_code == (503 if broken else 200), answer.text

    def wait_for_runs(self, job):
        """Several runs meet each outage, so that one alert for each run would show."""
        query = {
            "deployments": {"name": {"any_": [f"default-{job}"]}},
            "flow_runs": {
                "start_time": {"after_": datetime.now(UTC).isoformat()},
                "state": {"type": {"any_": ["COMPLETED", "FAILED"]}},
            },
        }
        self.served.until(lambda: self.served.ask("flow_runs/count", **query) >= RUNS_IN_AN_OUTAGE)

    @contextmanager
    def broken(self, part):
        if part in self.servers:
            self.servers[part].stop()
            yield
            self.servers[part].start()
            return
        away = (self.project.folder / part).replace(self.project.folder / "away")
        yield
        if part == "history":
            self.project.write("away/second.csv", more_history())
        away.replace(self.project.folder / part)

    def go_through(self, part, number):
        subject, webhook, began = OUTAGES[part], self.servers["webhook"], time.monotonic()
        with self.broken(part):
            self.feed(number, "away" if part == "inbox" else "inbox")
            if part not in {"inbox", "PostgreSQL"}:
                self.wait_until_decided(number)
            if part != "webhook":
                self.served.until(lambda: f"failure {subject} open" in webhook.problems)
            self.wait_for_health(subject, broken=True)
            self.wait_for_runs("retrain" if part in {"history", "PostgreSQL"} else "detect")
        self.served.until(lambda: f"failure {subject} cleared" in webhook.problems)
        self.wait_until_decided(number)
        self.served.until(lambda: self.prometheus.query("cppcoad_mlflow_records_behind") == [0])
        self.wait_for_health(subject, broken=False)
        print(f"{part}: broken and mended in {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)


def batch(number):
    return sample_rows(ROWS, seed=number)


def more_history():
    return sample_rows(1000, seed=100)


def trained_project(folder, *overrides):
    project = Project(folder, None, overrides)
    project.write("history/first.csv", sample_rows(4000, seed=0))
    (folder / "inbox").mkdir()
    (folder / "cppcoad.yaml").write_text(SETTINGS)
    run(project, "train")
    return project


def run(project, *arguments, code=0):
    overrides = [f"--set={override}" for override in project.overrides]
    ended = subprocess.run([CPPCOAD, *overrides, *arguments], cwd=project.folder, capture_output=True, text=True)
    assert ended.returncode == code, ended.stdout + ended.stderr


def undisturbed(project):
    """The same batches and the same new history, by commands."""
    new_history_after = 2 + list(OUTAGES).index("history")
    for number in range(1, len(OUTAGES) + 2):
        project.write(f"inbox/{number}.csv", batch(number))
        if number == new_history_after:
            run(project, "detect")
            project.write("history/second.csv", more_history())
            run(project, "retrain")
    run(project, "detect")


def ledger_tables(project):
    """Without timestamps, the random ids of the project and of MLflow's runs, and the digests that cover those."""
    with project.ledger.reading() as view:
        names = ("streams", "records", "parts", "decisions", "pool", "labels")
        tables = {name: pd.read_sql(f"SELECT * FROM {name} ORDER BY 1, 2", view.connection) for name in names}
    tables["records"]["body"] = list(map(_repeatable, tables["records"]["kind"], tables["records"]["body"]))
    return {name: table.drop(columns=["at", "hash", "decided_at"], errors="ignore") for name, table in tables.items()}


def _repeatable(kind, text):
    body = json.loads(text)
    body.get("digests", {}).pop("decisions", None)
    return json.dumps(body | (dict.fromkeys(["run_id", "digest", "project"]) if kind == "model" else {}))


def drill_in(folder, stack):
    postgres = stack.enter_context(Postgres(folder / "postgres"))
    mlflow = stack.enter_context(Mlflow(folder / "mlflow"))
    webhook = stack.enter_context(Webhook())
    stores = (f"stores.ledger={postgres.database('drill')}", f"stores.mlflow={mlflow.url}")
    schedules = ("schedule.detect=10s", "schedule.retrain=20s")
    project = trained_project(folder / "drill", *stores, *schedules).with_settings(f"alerts.webhook={webhook.url}")
    with serving(project) as served, Prometheus(folder / "prometheus", served.addresses["metrics"]) as prometheus:
        drill = Drill(project, served, prometheus, {"webhook": webhook, "MLflow": mlflow, "PostgreSQL": postgres})
        drill.feed(1)
        drill.wait_until_decided(1)
        for number, part in enumerate(OUTAGES, start=2):
            drill.go_through(part, number)
        decided = project.decisions()
        for name, count in {"rows": (len(OUTAGES) + 1) * ROWS, "alarms": decided["alarm"].sum()}.items():
            served.until(lambda name=name, count=count: prometheus.query(f"cppcoad_{name}_total") == [count])
        assert len(prometheus.query('{__name__=~"cppcoad_(sfdr|power|cdar)"}')) == 5
        run(project, "status", "--check")
        served.process.send_signal(signal.SIGTERM)
        assert served.ended() == 0
    run(project, "status", "--check", code=1)
    run(project, "audit", "verify")

    for message in webhook.accepted:
        print(message["at"], f"{message['event']:<9}", message["text"].splitlines()[0][:150])
    expected = [f"failure {subject} {state}" for subject in OUTAGES.values() for state in ("open", "cleared")]
    assert webhook.problems == [*expected, "silence serve open"], webhook.problems
    assert [each["at"] for each in webhook.accepted] == sorted(each["at"] for each in webhook.accepted)
    assert len({message["id"] for message in webhook.received}) == len(webhook.received), "a message came twice"
    assert webhook.events.count("alarms") == len(OUTAGES) + 1 and webhook.events.count("promotion") == 1

    control = trained_project(folder / "control", f"stores.ledger={postgres.database('control')}")
    undisturbed(control)
    found, wanted = ledger_tables(project), ledger_tables(control)
    for name in wanted:
        pd.testing.assert_frame_equal(found[name], wanted[name], check_exact=True, obj=name)
    print(
        f"{len(OUTAGES)} outages and their recoveries were each alerted once. The ledger, of {len(decided):,} "
        f"decisions in {len(found['records'])} records, equals an undisturbed run's."
    )


def main():
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["NO_PROXY"] = "127.0.0.1"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # PostgreSQL may run as another user.
        os.environ["PREFECT_PROFILES_PATH"] = str(folder / "no-profiles.toml")
        drill_in(folder, stack)


if __name__ == "__main__":
    main()
