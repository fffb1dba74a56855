"""The options that all tasks share."""

from typing import Any, TypedDict

from prefect import Task
from prefect.cache_policies import NO_CACHE, CachePolicy
from prefect.client.schemas.objects import TaskRun
from prefect.states import State
from prefect.tasks import RetryConditionCallable

from tasks.base.errors import ServiceError, redact_error


class _Uncached(TypedDict):
    cache_policy: CachePolicy
    persist_result: bool
    retries: int


class _Retried(_Uncached):
    retry_delay_seconds: list[float]
    retry_condition_fn: RetryConditionCallable


def _service_failed(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    error = state.result(raise_on_failure=False)
    if isinstance(error, BaseException):
        # Prefect stores the text of an error that is not retried without logging it, so no log filter sees it first.
        redact_error(error)
    return isinstance(error, ServiceError)


UNCACHED = _Uncached(cache_policy=NO_CACHE, persist_result=False, retries=0)
"""Hashing a table takes longer than most tasks do, and the ledger already holds what must be kept.
No retry is spelt out, since a user's profile may set another default."""

RETRIED: _Retried = {**UNCACHED, "retries": 2, "retry_delay_seconds": [1, 2], "retry_condition_fn": _service_failed}
"""For a task that reaches another service and is safe to repeat. A longer outage is left to the next run."""
