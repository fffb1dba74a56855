"""Kills `cppcoad audit archive`, audits the stream as it was left, runs it again, and compares with an undisturbed run.

    python -m tests.archive_crash_drill [--kills 50] [--seed 0]

The stream is the crash drill's series, so it has incidents and pasts. Its first batches are old enough to lose their
inputs. Besides random kills, there is one at each operation on a file or the ledger, which chance would miss.
"""

import argparse
import os
import random
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from tasks.ledger.wording.times import describe_moment
from tests.crash_drill import BATCHES, MODES, TABLES, Fork, is_write_locked, limit_files, training, warm_up
from tests.samples import Project

_COMMAND = ("audit", "archive", "--vacuum")
_AGES = ("archive.after=1d", "archive.drop_inputs_after=5d")
_DAYS_OLD = (9, 7, 3, 0)
"""Of each batch: three segments, of which two lose their inputs."""
_OPERATIONS = {"os.rename", "os.remove", "sqlite3.connect"}


def _stop_at(wanted, folder):
    """Freeze before the n-th operation in the project's folder, for the parent to kill."""
    numbers = count(1)

    def hook(event, arguments):
        if event in _OPERATIONS and str(folder) in str(arguments[0]) and next(numbers) == wanted:
            os.kill(os.getpid(), signal.SIGSTOP)

    sys.addaudithook(hook)


def _run(project, processes=1, file_limit=None):
    started, prepare = time.monotonic(), file_limit and partial(limit_files, file_limit)
    outcomes = [command.finish() for command in [Fork(project, _COMMAND, prepare) for _ in range(processes)]]
    return outcomes, time.monotonic() - started


def _kill(project, delay=None, operation=None):
    """Returns whether it was inside a transaction, or None if the command had ended."""
    command = Fork(project, _COMMAND, operation and partial(_stop_at, operation, project.folder))
    if operation:
        os.waitid(os.P_PID, command.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    else:
        time.sleep(delay)
        os.kill(command.pid, signal.SIGSTOP)
    writing = is_write_locked(project.settings.home / "ledger.db")
    os.kill(command.pid, signal.SIGKILL)
    return writing if command.finish()[0] == -signal.SIGKILL else None


def snapshot(project):
    """The ledger, apart from the times of its new records, and every file of the archive."""
    home = project.settings.home
    with closing(sqlite3.connect(home / "ledger.db")) as database:
        names = (*TABLES, "archived_batches", "kept_decisions")
        tables = {name: pd.read_sql(f"SELECT * FROM {name} ORDER BY 1, 2, 3", database) for name in names}
    tables["records"] = tables["records"].drop(columns=["at", "hash"])
    files = sorted([*home.glob("archive/**/*"), *home.glob("streams/*/archiving")])
    tables["files"] = pd.DataFrame([str(path.relative_to(home)) for path in files])
    return tables


@dataclass
class ArchiveDrill:
    original: Project
    forks: ProcessPoolExecutor
    decisions: pd.DataFrame
    expected: dict = None
    duration: float = 0

    def copy(self):
        folder = Path(tempfile.mkdtemp(dir=self.original.folder.parent))
        return Project(shutil.copytree(self.original.folder, folder, dirs_exist_ok=True), None, _AGES)

    def run(self, project, processes=1, file_limit=None):
        """The exit code and output of each process."""
        return self.forks.submit(_run, project, processes, file_limit).result()[0]

    def kill_and_rerun(self, delay=None, operation=None):
        """Returns where the kill fell, or None if the command had ended by then."""
        project = self.copy()
        if (writing := self.forks.submit(_kill, project, delay, operation).result()) is None:
            return None
        with project.ledger.reading() as view:
            done = f"{len(view.archive.sealed)} of 3 segments sealed" + ", inputs dropped" * bool(
                view.archive.retention
            )
        self.require_sound(project, rerun=True)
        shutil.rmtree(project.folder)
        return done + ", inside a transaction" * writing

    def require_sound(self, project, rerun=False):
        if rerun:
            self._require_whole(project)
            ((code, output),) = self.run(project)
            assert code == 0, output
        self._require_whole(project)
        for name, table in snapshot(project).items():
            pd.testing.assert_frame_equal(table, self.expected[name], check_exact=True, obj=name)

    def _require_whole(self, project):
        from tasks.stream.audit.replay import replay
        from tasks.stream.audit.verify import verify

        result = verify(project.ledger)
        assert result["problems"] == []
        pd.testing.assert_frame_equal(project.decisions(), self.decisions, check_exact=True, check_dtype=False)
        with project.ledger.reading() as view:
            replayed = replay(project.settings, view)
        assert replayed["ok"] and replayed["decisions"] == len(self.decisions) - result["inputs_dropped"], replayed


@contextmanager
def archive_drill_on(trained, folder, prefect_url):
    """`trained` is the folder of the series' project, which has a champion."""
    from tasks.operations.publishing import publish

    original = Project(shutil.copytree(trained, folder / "original"), None)
    for name, rows in MODES["series"].files().items():
        original.write(name, rows)
    spare = original.copy(folder / "spare")
    for number, days in zip(range(1, BATCHES + 1), _DAYS_OLD, strict=True):
        then = partial(describe_moment, time.time() - days * 86400)
        with patch("tasks.ledger.ledger.now", then), patch("tasks.stream.detection.batch.now", then):
            original.decide(original.folder / f"inbox/{number}.csv")
    publish(original.settings, original.ledger)
    with ProcessPoolExecutor(1, get_context("spawn")) as forks:
        drill = ArchiveDrill(original, forks, original.decisions())
        forks.submit(warm_up, spare, prefect_url).result()
        forks.submit(Project.archive, drill.copy()).result()  # Both load what is imported late.
        ((code, output),), drill.duration = forks.submit(_run, undisturbed := drill.copy()).result()
        assert code == 0, output
        drill.expected = snapshot(undisturbed)
        drill.require_sound(undisturbed)
        yield drill


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50, help="How many at random. Every operation gets one too.")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, moments = random.Random(options.seed), Counter()
    with training(MODES["series"]) as (trained, scratch, url), archive_drill_on(trained, scratch, url) as drill:
        for operation in count(1):
            if not (moment := drill.kill_and_rerun(operation=operation)):
                break
            moments[moment] += 1
            print(f"Kill at operation {operation}, {moment}: the same ledger", file=sys.stderr, flush=True)
        while moments.total() < operation - 1 + options.kills:
            if moment := drill.kill_and_rerun(delay=rng.uniform(0, drill.duration)):
                moments[moment] += 1
                print(f"Kill {moments.total()}, {moment}: the same ledger", file=sys.stderr, flush=True)
    print(f"{moments.total()} kills lost nothing, and each rerun gave the ledger and files of an undisturbed run:")
    for moment, times in sorted(moments.items()):
        print(f"{times:4} with {moment}")


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    main()
