"""An MLflow run that lasts as long as a block of a flow."""

from collections.abc import Iterator
from contextlib import contextmanager

from configs.settings import Settings
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.track import start_run


@contextmanager
def mlflow_run(settings: Settings, name: str, kind: str) -> Iterator[TrackedRun]:
    run = start_run(settings, name, kind)
    with run.tracker.ending(run.run):
        yield run
