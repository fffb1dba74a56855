"""Runs in MLflow. Everything goes through a client and a run id, never through MLflow's global state."""

import math
import subprocess
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from configs.settings import Settings
from tasks.base.links import registered_name, run_url
from tasks.ledger.ledger import Ledger, who
from tasks.models.mlflow.connection.errors import TrackingError, reaching_mlflow
from tasks.models.mlflow.connection.ownership import KIND_TAG, open_experiment
from tasks.models.mlflow.connection.store import open_store


@dataclass(frozen=True)
class Run:
    client: MlflowClient
    id: str

    def params(self, values: Mapping[str, Any]) -> None:
        self.client.log_batch(self.id, params=[Param(name, str(value)) for name, value in values.items()])

    def tags(self, values: Mapping[str, str]) -> None:
        self.client.log_batch(self.id, tags=[RunTag(name, value) for name, value in values.items()])

    def metrics(self, values: Mapping[str, float | None]) -> None:
        now = int(time.time() * 1000)
        self.points((name, value, 0, now) for name, value in values.items() if value is not None)

    def points(self, points: Iterable[tuple[str, float, int, int]], with_nan: bool = False) -> None:
        """Each is (name, value, step, milliseconds). MLflow stores a point that is sent twice once."""
        metrics = [Metric(name, float(value), at, int(step)) for name, value, step, at in points]
        kept = [each for each in metrics if math.isfinite(each.value) or (with_nan and math.isnan(each.value))]
        self.client.log_batch(self.id, metrics=kept)

    def json(self, name: str, content: Any) -> None:
        self.client.log_dict(self.id, content, name)

    def figure(self, name: str, figure: Any) -> None:
        self.client.log_figure(self.id, figure, name)

    def file(self, path: Path) -> None:
        self.client.log_artifact(self.id, str(path))


class Tracker:
    """One stream's experiment, in the workspace's own store or at `stores.mlflow`."""

    def __init__(self, settings: Settings) -> None:
        with reaching_mlflow():
            store = open_store(settings)
        with Ledger(settings).reading() as view, reaching_mlflow():
            experiment = open_experiment(store, view, registered_name(settings))
        self.settings, self.uri, self.client = settings, store.uri, store.client
        self.experiment_id: str = experiment.experiment_id
        self.name: str = experiment.name
        """Of the experiment, and of the registered model."""

    def start(self, name: str, kind: str, parent: str | None = None, tags: Mapping[str, str] | None = None) -> Run:
        own = {KIND_TAG: kind} | ({"mlflow.parentRunId": parent} if parent else {})
        every = {**source_tags(self.settings), **(tags or {}), **own}
        return self.open(self.client.create_run(self.experiment_id, run_name=name, tags=every).info.run_id)

    def open(self, run_id: str) -> Run:
        """A run that was started elsewhere. Its status does not change."""
        return Run(self.client, run_id)

    def run_url(self, run_id: str) -> str | None:
        return run_url(self.settings, self.experiment_id, run_id)

    @contextmanager
    def run(
        self, name: str, kind: str, parent: str | None = None, tags: Mapping[str, str] | None = None
    ) -> Iterator[Run]:
        with reaching_mlflow():
            run = self.start(name, kind, parent, tags)
        with self.ending(run):
            yield run

    @contextmanager
    def ending(self, run: Run) -> Iterator[None]:
        """The run ends with the block, as failed if that raises."""
        try:
            yield
        except BaseException:
            with suppress(TrackingError), reaching_mlflow():  # The first error is the one to report.
                self.client.set_terminated(run.id, "FAILED")
            raise
        with reaching_mlflow():
            self.client.set_terminated(run.id, "FINISHED")


@dataclass(frozen=True)
class TrackedRun:
    tracker: Tracker
    run: Run

    @classmethod
    def start(cls, settings: Settings, name: str, kind: str, tags: Mapping[str, str]) -> "TrackedRun":
        tracker = Tracker(settings)
        with reaching_mlflow():
            return cls(tracker, tracker.start(name, kind, tags=tags))

    @contextmanager
    def child(self, name: str, kind: str) -> Iterator["TrackedRun"]:
        with self.tracker.run(name, kind, self.run.id) as run:
            yield TrackedRun(self.tracker, run)

    @contextmanager
    def writing(self) -> Iterator[Run]:
        """Inside this block, a failure of MLflow is a `TrackingError`, which tasks retry."""
        with reaching_mlflow():
            yield self.run


def source_tags(settings: Settings) -> dict[str, str]:
    """The settings file is a run's source: it is what a user edits and commits."""
    tags = {
        "mlflow.source.name": printable(settings.file),
        "mlflow.source.type": "LOCAL",
        "mlflow.user": who(),
        "cppcoad.version": version("cppcoad"),
        "cppcoad.stream": settings.stream,
    }
    commit = _git_commit(settings.file.parent)
    return tags | ({"mlflow.source.git.commit": commit} if commit else {})


def printable(path: Path | str) -> str:
    """A file's name may hold bytes that are no text, and that no database takes."""
    return str(path).encode(errors="replace").decode()


def _git_commit(folder: Path) -> str | None:
    command = ["git", "rev-parse", "--verify", "--quiet", "HEAD"]
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, timeout=5, check=True).stdout.decode().strip()
    except (OSError, subprocess.SubprocessError):
        return None
