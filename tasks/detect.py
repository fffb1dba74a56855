"""The tasks of detection. Heavy libraries load only with the first batch, so that an idle run stays cheap."""

from typing import TYPE_CHECKING, Any

from prefect import task
from prefect.states import Failed, State

from tasks.options import RETRIED, UNCACHED
from tasks.stream.detection.backlog import Backlog, Batch

if TYPE_CHECKING:
    from tasks.stream.detection.outcomes import BatchOutcome
    from tasks.stream.detection.processor import BatchProcessor


@task(name="fetch", task_run_name="fetch", **RETRIED)
def fetch(backlog: Backlog) -> Batch | None:
    """The next batch that awaits a decision, if there is one."""
    return backlog.fetch()


@task(name="process", task_run_name="process {batch.name}", **UNCACHED)
def process(processor: "BatchProcessor", batch: Batch) -> "BatchOutcome | State[Any]":
    """Check, drop repeats, decide, group into incidents and commit, in one transaction.

    A batch that is held back shows as a failed task, whose state holds the outcome. There is no retry: in `fresh`
    mode each try may draw calibration rows, and the next run takes the batch up anyway.
    """
    outcome = processor.process(batch)
    if outcome["outcome"] == "quarantined" or outcome["outcome"] == "waiting":
        return Failed(name=outcome["outcome"].capitalize(), message=outcome["reason"], data=outcome)
    return outcome
