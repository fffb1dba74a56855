"""Independent tasks side by side, and large results passed between tasks."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar, cast

from prefect import Task
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities import annotations
from prefect.utilities.callables import get_call_parameters

from configs.settings import Settings
from tasks.base.execution.executor import Executor, open_executor

Value = TypeVar("Value")


def opaque(value: Value) -> Value:
    """Prefect draws the edge from the task that made this argument, and does not search inside it for more."""
    return cast(Value, annotations.opaque(value))


class TaskPool:
    """Runs tasks whose first parameter is the executor that does their work."""

    def __init__(self, executor: Executor, runner: ThreadPoolTaskRunner[Any] | None) -> None:
        self.executor, self._runner = executor, runner

    def map(self, task: Task[..., Value], calls: Iterable[tuple[Any, ...]], after: object = None) -> Iterator[Value]:
        """One task run for each tuple of arguments. Results keep their order, and all must be read."""
        arguments = [(self.executor, *map(opaque, call)) for call in calls]
        wait_for: list[Any] = [] if after is None else [opaque(after)]
        if self._runner is None:
            return (task(*each, wait_for=wait_for) for each in arguments)
        untyped: Any = task  # The runner's overloads do not admit a task whose parameters are left open.
        futures = [self._runner.submit(untyped, get_call_parameters(task.fn, each, {}), wait_for) for each in arguments]
        return (future.result() for future in futures)


@contextmanager
def task_pool(settings: Settings, threads: int = 1) -> Iterator[TaskPool]:
    """The flow's own task runner cannot serve: how much may run at once is known only from the settings."""
    with open_executor(settings, threads) as executor, ExitStack() as stack:
        runner = stack.enter_context(ThreadPoolTaskRunner[Any](executor.slots)) if executor.slots > 1 else None
        # After a failure or Ctrl-C, the runner would otherwise wait for the work that is under way.
        stack.callback(executor.close)
        yield TaskPool(executor, runner)
