"""The task that gives a flow run its MLflow run."""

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
