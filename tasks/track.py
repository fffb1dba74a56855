"""The task that gives a flow run its MLflow run, which lasts as long as a block of the flow."""

from collections.abc import Iterator
from contextlib import contextmanager

from prefect import task
from prefect.runtime import flow_run

from configs.settings import Settings
from tasks import artifacts
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.options import RETRIED


@task(name="start MLflow run", task_run_name="start MLflow run", **RETRIED)
def start_run(settings: Settings, name: str, kind: str) -> TrackedRun:
    """Each of the two runs names the other."""
    tracked = TrackedRun.start(settings, name, kind, {"prefect.flow_run_id": str(flow_run.id)})
    artifacts.mlflow_link(settings.stream, f"{kind} run", tracked.tracker.run_url(tracked.run.id))
    return tracked


@contextmanager
def mlflow_run(settings: Settings, name: str, kind: str) -> Iterator[TrackedRun]:
    run = start_run(settings, name, kind)
    with run.tracker.ending(run.run):
        yield run
