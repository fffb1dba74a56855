"""Prefect tasks on a Dask cluster. The scheduler keeps what each task needs, so it can repeat a dead worker's."""

import logging
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import partial
from hashlib import sha256
from typing import Any

from distributed import Future, KilledWorker
from prefect_dask import DaskTaskRunner

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from flows.runtime.steps import named_task
from tasks.execution.serialization import call_packed, carrying_modules_of, pack, unpack

log = logging.getLogger("cppcoad")
_LEAST_SHARED_BYTES = 2**16


class Cluster:
    """A connection to the scheduler at `dask.address`, which closes with `stack`."""

    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        assert settings.dask.address is not None
        self._folder, self._name = settings.file.parent, without_secrets(settings.dask.address)
        self._shared: dict[str, Future] = {}
        address = with_secrets(settings.dask.address, "dask.address")
        # Without an address, the runner would start a cluster of its own.
        if not address.strip():
            raise InputError("Setting dask.address is empty. Give one like tcp://scheduler:8786, or null.")
        self._runner = stack.enter_context(DaskTaskRunner(address=address))
        try:
            self._client = self._runner.client
        except (ValueError, TypeError) as error:
            raise InputError(f"Setting dask.address must be like tcp://scheduler:8786; got '{self._name}'.") from error
        except OSError as error:
            raise CppcoadError(
                f"The Dask scheduler at {self._name} does not answer. Start it, or unset dask.address to work here."
            ) from error
        self.threads = sum(self._client.nthreads().values())
        # No error, since a cluster that adapts starts its workers only once there are tasks.
        if not self.threads:
            log.warning(f"The Dask scheduler at {self._name} has no workers. The work waits until one joins.")

    def run(self, pieces: Mapping[str, Callable[[], Any]]) -> list[Any]:
        calls = [_spelt_out(work) for work in pieces.values()]
        uses = Counter(id(item) for call in calls for item in call)
        shared: dict[int, bytes | Future] = {}

        def parcel(item: Any) -> bytes | Future:
            if uses[id(item)] > 1 and id(item) not in shared:
                shared[id(item)] = self._sent_once(pack(item))
            return shared.get(id(item)) or pack(item)

        try:
            with carrying_modules_of(self._folder), warnings.catch_warnings():
                # Dask advises scattering large arguments, but those are lost with the worker that holds them.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = [
                    self._runner.submit(named_task(call_packed, name), {"parcels": [parcel(item) for item in call]})
                    for name, call in zip(pieces, calls, strict=True)
                ]
            return [unpack(future.result()) for future in futures]
        except KilledWorker as error:
            raise CppcoadError(
                "One task has ended several Dask workers in turn, perhaps for lack of memory. See their logs."
            ) from error
        except (CancelledError, OSError) as error:
            raise CppcoadError(
                f"The Dask scheduler at {self._name} was lost. Start it, then run the command again."
            ) from error

    def _sent_once(self, parcel: bytes) -> bytes | Future:
        """A model or a data set that many tasks need. As a task's result, it outlives the workers that hold it."""
        if len(parcel) < _LEAST_SHARED_BYTES:
            return parcel
        key = f"shared-{sha256(parcel).hexdigest()}"
        if key not in self._shared:
            self._shared[key] = self._client.submit(bytes, parcel, key=key)
        return self._shared[key]


def _spelt_out(work: Callable[[], Any]) -> list[Any]:
    """A function, then its arguments."""
    return [partial(work.func, **work.keywords), *work.args] if isinstance(work, partial) else [work]
