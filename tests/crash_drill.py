"""Kills `cppcoad detect` at random moments, runs it again, and compares the ledger with an undisturbed one.

    python -m tests.crash_drill [--mode table|series] [--kills 50] [--seed 0]

Each command is a fork of a process that has imported the libraries, and reports to a real Prefect server.
"""

import argparse
import json
import os
import random
import resource
import shutil
import signal
import sqlite3
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from tasks.onboarding import cell_kpis
from tests.samples import SETTINGS, Project, sample_rows

BATCHES = 4
TABLES = ("streams", "records", "parts", "decisions", "pool", "labels", "incidents", "pasts", "history_pasts")
IN_TRANSACTION = "inside an open transaction"
BEFORE_TIDY_UP = "between commit and tidy-up"
BETWEEN_BATCHES = "between transactions"
PUBLISHING = "after the last batch, while MLflow is fed"

_SERIES_SETTINGS = """\
data:
  history: history
  id: id
  time: time
  entity: cell
  label: fault
  features: {users: number, prb_load: number, throughput: number, drop_rate: number}
series: {enabled: true}
incidents: {gap: 6h}
sources:
  stream: {inbox: inbox, settle_seconds: 0}
"""


@dataclass(frozen=True)
class Mode:
    """`files` gives the project's rows by file: the history, the inbox, and whatever else `detect` reads."""

    settings: str
    files: Callable[[], dict[str, pd.DataFrame]]
    overrides: tuple = ()

    def untrained(self, folder, command=None):
        project = Project(folder, command)
        project.write("history/first.csv", self.files()["history/first.csv"])
        (folder / "cppcoad.yaml").write_text(self.settings)
        return project


def _table_files():
    return {
        "history/first.csv": sample_rows(4000, seed=0),
        **{f"inbox/{number}.csv": sample_rows(80, seed=number) for number in range(1, BATCHES + 1)},
        **{f"nominal/{number}.csv": sample_rows(1500, seed=100 + number, anomaly_rate=0) for number in range(12)},
    }


def _series_files():
    """Each batch but the last ends in the middle of a fault. One cell first appears in the second batch."""
    end = pd.Timestamp("2024-03-04")
    start, rows = end - pd.Timedelta(days=cell_kpis.FAULTY_DAYS), cell_kpis.generate(end).rename_axis("id")
    cuts = [start + pd.Timedelta(hours=hours) for hours in (0, 10.5, 27, 88)]
    rows = rows[(rows["cell"] != "cell-12") | (rows["time"] >= cuts[1])].reset_index()
    parts = rows.groupby(sum(rows["time"] >= cut for cut in cuts))
    return {f"inbox/{number}.csv" if number else "history/first.csv": part for number, part in parts}


# Lenient terms let a small calibration set raise alarms, so that the pool's files last for several batches.
_FRESH_POOL = (
    "calibration.mode=fresh",
    "calibration.size=40",
    "calibration.early_stopping=false",
    "detection.alpha=0.3",
    "detection.delta=0.8",
    "sources.nominal.inbox=nominal",
    "sources.nominal.settle_seconds=0",
)
MODES = {"table": Mode(SETTINGS, _table_files, _FRESH_POOL), "series": Mode(_SERIES_SETTINGS, _series_files)}


class Fork:
    """A command in a fork of this process. `prepare` is called there first."""

    def __init__(self, project, command=("detect",), prepare=None):
        output, sink = os.pipe()
        self.pid = os.fork()
        if not self.pid:
            os._exit(self._run(project, sink, command, prepare))
        os.close(sink)
        self.output = os.fdopen(output)

    @staticmethod
    def _run(project, sink, command, prepare):
        from tqdm import tqdm

        from flows.cli.main import cli

        try:
            # Forks would share tqdm's semaphore, and one killed while holding it would block all later ones.
            tqdm.set_lock(threading.RLock())
            os.dup2(sink, 1)
            os.dup2(sink, 2)
            os.chdir(project.folder)
            if prepare:
                prepare()
            cli([*command, *(f"--set={override}" for override in project.overrides)])
        except SystemExit as ended:
            return ended.code
        except BaseException:
            traceback.print_exc()
            return 70
        finally:
            sys.stdout.flush()

    def starts(self):
        """The time at which each batch is taken up."""
        return (time.monotonic() for line in self.output if line.startswith("Deciding"))

    def finish(self):
        with self.output:
            text = self.output.read()
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1]), text


def warm_up(project, prefect_url):
    """One batch without Prefect, whose threads would not survive a fork, loads all that is imported late."""
    from flows.runtime.orchestrator import prefect_environment

    os.environ.update(prefect_environment(project.settings), PREFECT_API_URL=prefect_url)
    import prefect.flow_engine
    import prefect.task_engine  # noqa: F401

    import flows.detect  # noqa: F401
    from tasks.operations.publishing import publish

    project.decide(project.folder / "inbox" / "1.csv")
    publish(project.settings, project.ledger)


def _detect(project, processes=1, file_limit=None):
    commands = [Fork(project, prepare=file_limit and partial(limit_files, file_limit)) for _ in range(processes)]
    return [command.finish() for command in commands]


def limit_files(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def _timed(project):
    """How long each batch takes; the last one's time includes feeding MLflow."""
    command = Fork(project)
    times = [*command.starts(), time.monotonic()]
    assert command.finish()[0] == 0
    return [end - start for start, end in pairwise(times)]


def _kill(project, batch, delay):
    """`delay` seconds into a batch, or with None as soon as it commits. Returns where that fell, if in time."""
    command, ledger = Fork(project), project.folder / "cppcoad-workspace" / "ledger.db"
    for _ in zip(range(batch), command.starts(), strict=False):
        pass
    if delay is None:
        deadline = time.monotonic() + 120
        with closing(sqlite3.connect(ledger)) as watcher:
            while _committed(watcher) < batch and time.monotonic() < deadline:
                time.sleep(0.0002)
    else:
        time.sleep(delay)
    # Frozen first, so that its lock on the database can be seen from outside.
    os.kill(command.pid, signal.SIGSTOP)
    writing = is_write_locked(ledger)
    os.kill(command.pid, signal.SIGKILL)
    if command.finish()[0] != -signal.SIGKILL:
        return None
    # A copy is read, so that recovering the database is left to the rerun.
    with tempfile.TemporaryDirectory() as scratch:
        for file in ledger.parent.glob("ledger.db*"):
            if file.is_file():
                shutil.copy(file, scratch)
        with closing(sqlite3.connect(Path(scratch, ledger.name))) as database:
            committed = _committed(database)
    if committed > len(list(project.folder.glob("inbox/done/*"))):
        return BEFORE_TIDY_UP
    return PUBLISHING if committed == BATCHES else IN_TRANSACTION if writing else BETWEEN_BATCHES


def _committed(database):
    return database.execute("SELECT count(*) FROM records WHERE kind = 'batch'").fetchone()[0]


def is_write_locked(ledger):
    with closing(sqlite3.connect(ledger, timeout=0)) as database, suppress(sqlite3.OperationalError):
        database.execute("BEGIN IMMEDIATE")
        return False
    return True


def snapshot(project):
    """All that a run leaves behind, apart from timestamps and the hashes that cover them."""
    from tasks.models.mlflow.runs.tracker import Tracker

    with closing(sqlite3.connect(project.settings.home / "ledger.db")) as database:
        tables = {name: pd.read_sql(f"SELECT * FROM {name} ORDER BY 1, 2, 3", database) for name in TABLES}
    tables["records"]["body"] = tables["records"]["body"].map(_timeless)
    tracker = Tracker(project.settings)
    (run,) = tracker.client.search_runs([tracker.experiment_id], "tags.`cppcoad.kind` = 'detection'")
    points = [point for name in run.data.metrics for point in tracker.client.get_metric_history(run.info.run_id, name)]
    # Sums that are carried over from one run to the next round differently.
    tables["curves"] = pd.DataFrame(sorted((point.key, point.step, f"{point.value:.6f}") for point in points))
    tables["inbox"] = pd.DataFrame(
        sorted(str(p.relative_to(project.folder)) for p in project.folder.glob("inbox/**/*"))
    )
    tables["records"] = tables["records"].drop(columns=["at", "hash"])
    tables["decisions"] = tables["decisions"].drop(columns="decided_at")
    return tables


def _timeless(text):
    body = json.loads(text)
    body.get("digests", {}).pop("decisions", None)
    return json.dumps(body)


@dataclass
class Drill:
    """Copies of one project with batches in its inbox, and what an undisturbed run makes of it."""

    original: Project
    rows: int
    forks: ProcessPoolExecutor
    expected: dict = None
    durations: list = None

    def copy(self):
        folder = Path(tempfile.mkdtemp(dir=self.original.folder.parent))
        return Project(shutil.copytree(self.original.folder, folder, dirs_exist_ok=True), None, self.original.overrides)

    def detect(self, project, processes=1, file_limit=None):
        """The exit code and output of each process."""
        return self.forks.submit(_detect, project, processes, file_limit).result()

    def kill_and_rerun(self, rng, at_commit=False):
        """Returns where the kill fell. The moment after a commit is too short to be hit by chance."""
        while True:
            project, (batch,) = self.copy(), rng.choices(range(BATCHES), None if at_commit else self.durations)
            delay = None if at_commit else rng.uniform(0, self.durations[batch])
            if moment := self.forks.submit(_kill, project, batch + 1, delay).result():
                break
        self.require_sound(project, rerun=True)
        shutil.rmtree(project.folder)
        return moment

    def require_sound(self, project, rerun=False):
        from tasks.operations.publishing import records_behind
        from tasks.stream.audit.replay import replay
        from tasks.stream.audit.verify import verify

        if rerun:
            ((code, output),) = self.detect(project)
            assert code == 0, output
        for name, table in snapshot(project).items():
            pd.testing.assert_frame_equal(table, self.expected[name], check_exact=True, obj=name)
        assert verify(project.ledger)["problems"] == []
        with project.ledger.reading() as view:
            assert records_behind(view) == {"alerts": 0, "mlflow": 0}
            replayed = replay(project.settings, view)
        assert replayed["ok"] and replayed["decisions"] == self.rows, replayed
        decided = project.decisions()
        assert decided["id"].is_unique and len(decided) == self.rows
        for _, steps in decided[decided["rows_used"] > 0].groupby("context"):
            assert steps["pool_start"].is_unique and steps["pool_start"].is_monotonic_increasing


@contextmanager
def drill_on(mode, trained, folder, prefect_url):
    """`trained` is the folder of this mode's project, which has a champion."""
    original, files = Project(shutil.copytree(trained, folder / "original"), None, mode.overrides), mode.files()
    for name, rows in files.items():
        original.write(name, rows)
    with ProcessPoolExecutor(1, get_context("spawn")) as forks:
        drill = Drill(original, sum(len(rows) for name, rows in files.items() if name.startswith("inbox")), forks)
        forks.submit(warm_up, drill.copy(), prefect_url).result()
        undisturbed = drill.copy()
        drill.durations = forks.submit(_timed, undisturbed).result()
        drill.expected = snapshot(undisturbed)
        drill.require_sound(undisturbed)
        yield drill


@contextmanager
def training(mode):
    """A trained project's folder, a scratch folder, and the address of a Prefect server."""
    from flows.runtime.orchestrator import orchestrator

    with tempfile.TemporaryDirectory() as scratch:
        trained = mode.untrained(Path(scratch, "trained"))
        shutil.copytree(trained.folder, Path(scratch, "server"))
        with orchestrator(Project(Path(scratch, "server"), None).settings, "flows.train"):
            from prefect.settings import PREFECT_API_URL

            from flows.train import train_flow

            train_flow(str(trained.settings.file))
            yield trained.folder, Path(scratch), PREFECT_API_URL.value()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mode", choices=MODES, default="table")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    mode, rng, moments = MODES[options.mode], random.Random(options.seed), Counter()
    with training(mode) as (trained, scratch, url), drill_on(mode, trained, scratch, url) as drill:
        for number in range(1, options.kills + 1):
            moments[moment := drill.kill_and_rerun(rng, at_commit=number % 5 == 0)] += 1
            print(f"Kill {number}, {moment}: the same ledger", file=sys.stderr, flush=True)
    print(f"{options.kills} kills, each followed by a rerun, gave the ledger of an undisturbed run:")
    for moment, count in moments.most_common():
        print(f"{count:4} {moment}")


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    main()
