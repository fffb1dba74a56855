"""Opening MLflow's store: the workspace's own, or the database or server at `stores.mlflow`."""

import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar

from filelock import FileLock
from mlflow import MlflowClient

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from tasks.base.links import registered_name
from tasks.models.mlflow.connection.errors import TrackingError

Answer = TypeVar("Answer")
_GRACE_SECONDS = 0.3
_unanswered: dict[str, Future[Any]] = {}


@dataclass(frozen=True)
class Store:
    uri: str
    client: MlflowClient
    artifact_location: str | None
    """For a new experiment. A server chooses its own."""


def open_store(settings: Settings) -> Store:
    uri = settings.stores.mlflow and with_secrets(settings.stores.mlflow, "stores.mlflow")
    if uri and not uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
        client = MlflowClient(uri, uri)
        answer_in_time(uri, lambda: client.get_experiment_by_name(registered_name(settings)))
        return Store(uri, client, None)
    folder = settings.home.resolve() / "mlflow"
    folder.mkdir(parents=True, exist_ok=True)
    # Processes that open a new store together collide in its first migration.
    with FileLock(folder / "open.lock"):
        return _open_users_database(settings, uri, folder) if uri else _open_own_database(folder)


def _open_users_database(settings: Settings, uri: str, folder: Path) -> Store:
    from tasks.models.mlflow.connection import schema  # Imported only for a database, since that takes long.

    # Checked first, because the client itself migrates any database that lacks one of its tables.
    if schema.needs_migration(answer_in_time(uri, lambda: schema.read_revision(uri))):
        shown = without_secrets(settings.stores.mlflow or "")
        raise TrackingError(
            "MLflow was upgraded, and the database at stores.mlflow needs a migration. Others may use it, so cppcoad "
            f'leaves that to you: back it up, then run `mlflow db upgrade "{shown}"`.'
        )
    return Store(uri, MlflowClient(uri, uri), _artifacts(folder))


def _open_own_database(folder: Path) -> Store:
    from tasks.models.mlflow.connection import schema

    database = folder / "mlflow.db"
    uri = schema.sqlite_uri(database)
    if schema.needs_migration(revision := schema.read_revision(uri)):
        schema.migrate(database, revision)
    client = MlflowClient(uri, uri)
    _rewrite_artifact_paths(database)
    return Store(uri, client, _artifacts(folder))


def _artifacts(folder: Path) -> str:
    return (folder.resolve() / "artifacts").as_uri()


def _rewrite_artifact_paths(file: Path) -> None:
    """MLflow stores artifact paths absolute, so a moved or restored database needs them rewritten."""
    here = _artifacts(file.parent)
    ours = "SELECT artifact_location FROM experiments WHERE name LIKE 'cppcoad-%' AND artifact_location LIKE ?"
    with closing(sqlite3.connect(file, timeout=20)) as database, database:
        for before in {location for (location,) in database.execute(ours, ["file:%/artifacts"])} - {here}:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                database.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:before) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:before) + 1) = :before || '/'",
                    {"here": here, "before": before},
                )
    # Backup scripts copy this file, and earlier releases read it.
    marker, folder = file.with_name("location"), here.removesuffix("/artifacts")
    if not marker.exists() or marker.read_text() != folder:
        marker.write_text(folder)


def answer_in_time(uri: str, ask: Callable[[], Answer]) -> Answer:
    """A time limit for any driver. A store that still owes an answer is not asked again, so a run waits only once."""
    seconds = float(os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"]) / 2
    earlier = _unanswered.get(uri)
    if earlier is None or wait([earlier], _GRACE_SECONDS).done:
        _unanswered[uri] = answer = _in_background(ask)
        if wait([answer], seconds).done:
            _unanswered.pop(uri, None)
            return answer.result()
    raise TrackingError(
        f"MLflow did not answer within {seconds:g} s. Check stores.mlflow and its server. If that is only slow, "
        "raise MLFLOW_HTTP_REQUEST_TIMEOUT in the environment."
    )


def _in_background(ask: Callable[[], Answer]) -> Future[Answer]:
    """A pool's thread would keep the process from ending."""
    answer = Future[Answer]()

    def run() -> None:
        try:
            answer.set_result(ask())
        except Exception as error:
            answer.set_exception(error)

    Thread(target=copy_context().run, args=[run], daemon=True).start()
    return answer
