"""Where a piece of heavy work runs: in the calling thread, on this machine's cores, or on a Dask cluster."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from configs.settings import Settings
from cppcoad.errors import InputError

if TYPE_CHECKING:
    from tasks.base.execution.cluster import Cluster

Result = TypeVar("Result")


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many calls of `run` should be under way at once."""

    @property
    def cores(self) -> int:
        """How many cores one call may use."""

    def run(self, function: Callable[..., Result], *arguments: Any, shared: Sequence[object] = ()) -> Result:
        """Call the function and wait. `shared` names the arguments that other calls get too."""

    def close(self) -> None:
        """Calls that still wait raise an error."""


class Inline:
    slots = cores = 1

    def run(self, function: Callable[..., Result], *arguments: Any, shared: Sequence[object] = ()) -> Result:
        return function(*arguments)

    def close(self) -> None:
        pass


class Threads:
    """For code that is safe in threads. scikit-learn's trees release the GIL, and no table has to be copied."""

    def __init__(self, cores: int) -> None:
        from threadpoolctl import threadpool_limits

        self.slots = self.cores = cores
        self._closed, self._restore = Future[None](), ExitStack()
        # scikit-learn changes these two for the whole process and then puts them back, which threads would muddle.
        # Meanwhile no filter of warnings can be relied on, so none is shown.
        self._restore.enter_context(warnings.catch_warnings(record=True))
        self._restore.enter_context(threadpool_limits(1, "blas"))

    def run(self, function: Callable[..., Result], *arguments: Any, shared: Sequence[object] = ()) -> Result:
        result = Future[Result]()

        def work() -> None:
            try:
                result.set_result(function(*arguments))
            except BaseException as error:
                result.set_exception(error)

        # A fit cannot be interrupted, so it gets a thread that Ctrl-C need not wait for.
        threading.Thread(target=work, daemon=True).start()
        either: list[Future[Any]] = [result, self._closed]
        wait(either, return_when=FIRST_COMPLETED)
        if not result.done():
            raise CancelledError
        return result.result()

    def close(self) -> None:
        if not self._closed.done():
            self._closed.set_result(None)
        self._restore.close()


@contextmanager
def open_executor(settings: Settings, threads: int = 1) -> Iterator[Executor]:
    """The cluster at `dask.address`, or else this many threads here."""
    executor: Executor
    if settings.dask.address is not None:
        executor = connect(settings)
    elif threads > 1:
        executor = Threads(threads)
    else:
        executor = Inline()
    try:
        yield executor
    finally:
        executor.close()


def connect(settings: Settings) -> "Cluster":
    try:
        from tasks.base.execution.cluster import Cluster
    except ImportError:
        raise InputError('dask.address needs Dask. In the checkout of cppcoad: pip install ".[dask]"') from None
    return Cluster(settings)
