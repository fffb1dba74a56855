"""Runs in MLflow. Everything goes through a client and a run id, never through MLflow's global state."""

import math
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from tasks.tracking.links import run_url
from tasks.tracking.names import registered_name
from tasks.tracking.provenance import source_tags
from tasks.workspace.environment import keep_libraries_local
from tasks.workspace.errors import ServiceError

keep_libraries_local()

from mlflow import MlflowClient  # noqa: E402
from mlflow.entities import Metric, Param, RunTag  # noqa: E402
from mlflow.exceptions import MlflowException  # noqa: E402


class TrackingError(ServiceError):
    """MLflow cannot be reached, or refuses."""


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
        self.settings, self.name = settings, registered_name(settings)
        self.uri = tracking_uri(settings)
        folder = settings.home / "mlflow"
        folder.mkdir(parents=True, exist_ok=True)
        served = not self.uri.startswith(("sqlite", "postgresql", "mysql", "mssql"))
        # Processes that open a new store together collide in its first migration.
        with FileLock(folder / "open.lock"), reaching_mlflow():
            self.client = MlflowClient(self.uri, self.uri)
            if settings.stores.mlflow is None:
                _follow_move(folder.resolve())
            experiment = self.client.get_experiment_by_name(self.name)
            location = None if served else (folder.resolve() / "artifacts").as_uri()
            self.experiment_id = (
                experiment.experiment_id if experiment else self.client.create_experiment(self.name, location)
            )

    def start(self, name: str, kind: str, parent: str | None = None, tags: Mapping[str, str] | None = None) -> Run:
        own = {"cppcoad.kind": kind} | ({"mlflow.parentRunId": parent} if parent else {})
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
            run, status = self.start(name, kind, parent, tags), "FAILED"
            try:
                yield run
                status = "FINISHED"
            finally:
                self.client.set_terminated(run.id, status)


def tracking_uri(settings: Settings) -> str:
    if settings.stores.mlflow:
        return with_secrets(settings.stores.mlflow, "stores.mlflow")
    return f"sqlite:///{quote(str(settings.home.resolve() / 'mlflow' / 'mlflow.db'))}"


@contextmanager
def reaching_mlflow() -> Iterator[None]:
    try:
        yield
    except MlflowException as error:
        cause = without_secrets(error.message).splitlines()[0][:300]
        raise TrackingError(f"MLflow failed: {cause} Check stores.mlflow and its server.") from error


def _follow_move(folder: Path) -> None:
    """MLflow stores artifact paths absolute, so a moved or restored workspace needs them rewritten."""
    marker, here = folder / "location", folder.as_uri()
    before = marker.read_text() if marker.exists() else here
    if before != here:
        with closing(sqlite3.connect(folder / "mlflow.db")) as database, database:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                database.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:before) + 1) "
                    f"WHERE substr({column}, 1, length(:before) + 10) = :before || '/artifacts'",
                    {"here": here, "before": before},
                )
    if before != here or not marker.exists():
        marker.write_text(here)
