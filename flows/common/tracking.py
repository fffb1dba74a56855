"""An MLflow run that lasts as long as a block of a flow."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from configs.settings import Settings
from tasks.track import start_run
from tasks.tracking.tracked_run import TrackedRun
from tasks.workspace.errors import ServiceError


@contextmanager
def mlflow_run(settings: Settings, name: str, kind: str) -> Iterator[TrackedRun]:
    run = start_run(settings, name, kind)
    try:
        yield run
    except BaseException:
        with suppress(ServiceError):  # The first error is the one to report.
            run.end("FAILED")
        raise
    run.end("FINISHED")
