"""The flows on a real scheduler with worker processes, against the same flows in this process."""

import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

from tests.samples import sample_rows

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dask")]

# No worker can import this module: only the settings' folder has it.
SCORER = """\
from sklearn.linear_model import LogisticRegression


class Scorer(LogisticRegression):
    pass
"""
# The one worker that gets to remove the fuse dies, with a task in hand.
PRELOAD = """\
import os
import signal
from contextlib import suppress

from distributed import WorkerPlugin


class Fuse(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish == "executing" and key.startswith("call_packed"):
            with suppress(FileNotFoundError):
                os.remove("fuse")
                os.kill(os.getpid(), signal.SIGKILL)


async def dask_setup(worker):
    await worker.plugin_add(Fuse())
"""
OWN_SCORE = "model.score=travelling:Scorer", "model.params={}"
LARGE = sample_rows(14_000, seed=1)


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.workers = stack, folder, []
        scheduler = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        self.address = stack.enter_context(scheduler).scheduler_address
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))
        self.setting = f"dask.address={self.address}"
        (folder / "fuse_plugin.py").write_text(PRELOAD)
        self.fill()

    def fill(self):
        options = "--no-nanny --no-dashboard --nthreads 1 --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *options.split()]
        command += ["--preload", "fuse_plugin.py"]
        self.workers = self.alive()
        while len(self.workers) < 2:
            self.workers.append(self.stack.enter_context(subprocess.Popen(command, cwd=self.folder)))
            self.stack.callback(self.workers[-1].kill)
        self.client.wait_for_workers(2, timeout=120)

    def alive(self):
        return [worker for worker in self.workers if worker.poll() is None]

    @contextmanager
    def losing_a_worker(self):
        self.fill()
        (self.folder / "fuse").touch()
        yield
        assert len(self.alive()) == 1


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("workers"))


@pytest.fixture
def silent_address():
    """A port that is ours, and where nothing listens."""
    import dask.config

    with socket.socket() as port, dask.config.set({"distributed.comm.timeouts.connect": "500ms"}):
        port.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{port.getsockname()[1]}"


def succeed(outcome):
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


def decisions(project):
    return project.decisions().drop(columns="decided_at")


def assert_same(ours, theirs):
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_the_shipped_forest_trains_and_decides_as_it_does_here(cluster, project):
    remote = project.with_settings("workspace=remote", cluster.setting)
    cluster.fill()
    with distributed.get_task_stream(cluster.client) as stream:
        succeed(remote.run("train"))
        succeed(remote.run("detect", project.write("large.csv", LARGE)))
    assert len({task["worker"] for task in stream.data}) == 2
    project.decide(LARGE)
    assert_same(decisions(remote), decisions(project))


def test_an_own_scorer_travels_and_killed_workers_change_nothing(cluster, project):
    (project.folder / "travelling.py").write_text(SCORER)
    local = project.with_settings(*OWN_SCORE, "workspace=local")
    succeed(local.run("train"))
    local.decide(LARGE)

    remote = project.with_settings(*OWN_SCORE, "workspace=remote", cluster.setting)
    for command in (["train"], ["detect", project.write("large.csv", LARGE)]):
        with cluster.losing_a_worker():
            succeed(remote.run(*command))
    assert_same(decisions(remote), decisions(local))


def test_an_experiment_gives_the_local_table_though_a_worker_is_killed(cluster, cppcoad, tmp_path):
    command = "reproduce", "oran", "--runs", 2, "--json"
    with cluster.losing_a_worker():
        remote = succeed(cppcoad(*command, "--set", cluster.setting, cwd=tmp_path))
    assert remote.json["methods"] == succeed(cppcoad(*command, cwd=tmp_path)).json["methods"]


def test_only_a_large_batch_needs_the_scheduler(project, silent_address):
    project = project.with_settings(f"dask.address={silent_address}")
    succeed(project.run("detect", project.write("small.csv", sample_rows(500, seed=2))))
    refused = project.run("detect", project.write("large.csv", LARGE))
    assert refused.exit_code == 1
    assert f"The Dask scheduler at {silent_address} does not answer" in refused.stderr
    assert len(project.decisions()) == 500
    assert not project.run("status", "--json").json["quarantined"]


def test_an_address_that_is_none_is_the_users_to_mend(project):
    refused = project.with_settings("dask.address=pigeon://loft").run("train")
    assert refused.exit_code == 2
    assert "dask.address must be like tcp://" in refused.stderr


def test_a_scorer_that_cannot_travel_is_refused_with_the_cure(cluster, project):
    source = "import threading\nLOCK = threading.Lock()\ndef score(rows):\n    with LOCK:\n        return rows['load']"
    (project.folder / "anchored.py").write_text(source)
    settings = "model.score=anchored:score", "model.params={}", "model.polarity=higher", cluster.setting
    refused = project.with_settings(*settings).run("train")
    assert refused.exit_code == 2
    assert "cannot travel to or from a Dask worker" in refused.stderr
