"""Plain functions as Prefect tasks, run here or on a Dask cluster."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

from configs.settings import Settings
from cppcoad.errors import InputError

if TYPE_CHECKING:
    from flows.runtime.cluster import Cluster

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _call(work: Callable[[], Any]) -> Any:
    return work()


@cache
def _task(function: Callable[..., Any]) -> Task[..., Any]:
    return Task(function, name="step", cache_policy=NO_CACHE, persist_result=False)


def named_task(function: Callable[..., Any], name: str) -> Task[..., Any]:
    return _task(function).with_options(task_run_name=name.replace("{", "{{").replace("}", "}}"))


def step(
    name: str, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Run a function as a task of the current flow, in this process."""
    # Prefect hashes and walks a task's arguments, which for tables takes longer than the work.
    # It does not look inside a partial.
    return named_task(_call, name)(partial(function, *args, **kwargs))


class Workers:
    """Runs independent pieces of work as tasks. Results come in the order given, wherever they ran."""

    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._settings, self._stack = settings, stack
        # Prefect sends the calling task's arguments along to a worker, so pieces are submitted as from the flow.
        self._flow_context = copy_context()

    @property
    def remote(self) -> bool:
        return self._settings.dask.address is not None

    @property
    def threads(self) -> int:
        """How many pieces can run at once."""
        return self._cluster.threads if self.remote else 1

    def run(self, pieces: Mapping[str, Callable[[], Result]]) -> list[Result]:
        """`pieces` maps each task's name to a `functools.partial`."""
        if self.remote:
            return self._flow_context.run(self._cluster.run, pieces)
        return [step(name, work) for name, work in pieces.items()]

    @cached_property
    def _cluster(self) -> "Cluster":
        try:
            from flows.runtime.cluster import Cluster
        except ImportError:
            raise InputError('dask.address needs Dask. In the checkout of cppcoad: pip install ".[dask]"') from None
        return Cluster(self._settings, self._stack)


@contextmanager
def workers_of(settings: Settings) -> Iterator[Workers]:
    """Inside a flow: this process, or the cluster at `dask.address`, which is reached only once it is needed."""
    with ExitStack() as stack:
        yield Workers(settings, stack)
