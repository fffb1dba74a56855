"""Plain functions as Prefect tasks, run here or on a Dask cluster."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

from configs.loading import with_secrets
from configs.settings import Settings
from cppcoad.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _call(work: Callable[[], Any]) -> Any:
    return work()


def _task(name: str) -> Task[..., Any]:
    # Prefect hashes and walks a task's arguments, which for tables takes longer than the work.
    # It does not look inside a partial.
    return _STEP.with_options(task_run_name=name.replace("{", "{{").replace("}", "}}"))


_STEP = Task(_call, name="step", cache_policy=NO_CACHE, persist_result=False)


def step(
    name: str, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Run a function as a task of the current flow, in this process."""
    return _task(name)(partial(function, *args, **kwargs))


class Workers:
    """Runs independent pieces of work as tasks. Results come in the order given, wherever they ran."""

    def __init__(self, runner: Any = None) -> None:
        self._runner = runner

    @property
    def remote(self) -> bool:
        return self._runner is not None

    def run(self, pieces: Mapping[str, Callable[[], Result]]) -> list[Result]:
        """`pieces` maps each task's name to a `functools.partial` of an importable function."""
        if self._runner is None:
            return [_task(name)(work) for name, work in pieces.items()]
        futures = [self._runner.submit(_task(name), {"work": work}) for name, work in pieces.items()]
        return [future.result() for future in futures]


@contextmanager
def workers_of(settings: Settings) -> Iterator[Workers]:
    """Inside a flow: this process, or the cluster at `dask.address`."""
    if settings.dask.address is None:
        yield Workers()
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError("dask.address needs the Dask extra. Install cppcoad[dask].") from None
    with DaskTaskRunner(address=with_secrets(settings.dask.address, "dask.address")) as runner:
        yield Workers(runner)
