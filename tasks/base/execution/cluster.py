"""Work on a Dask cluster. The scheduler keeps what each call needs, so it can repeat a dead worker's."""

import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from hashlib import sha256
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from tasks.base.execution.serialization import call_packed, carrying_modules_of, pack, unpack

Result = TypeVar("Result")
_LEAST_SHARED_BYTES = 2**16


class Cluster:
    """A connection to the scheduler at `dask.address`."""

    cores = 1

    def __init__(self, settings: Settings) -> None:
        assert settings.dask.address is not None
        self._folder, self._name = settings.file.parent, without_secrets(settings.dask.address)
        self._shared: dict[int, tuple[object, bytes | Future]] = {}
        self._packing = threading.Lock()
        address = with_secrets(settings.dask.address, "dask.address")
        # Without an address, the client would start a cluster of its own.
        if not address.strip():
            raise InputError("Setting dask.address is empty. Give one like tcp://scheduler:8786, or null.")
        try:
            self._client = Client(address, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"Setting dask.address must be like tcp://scheduler:8786; got '{self._name}'.") from error
        except OSError as error:
            raise CppcoadError(
                f"The Dask scheduler at {self._name} does not answer. Start it, or unset dask.address to work here."
            ) from error
        self.threads = sum(self._client.nthreads().values())
        # A cluster that adapts starts workers only for tasks that wait, so some should, and having none is no error.
        self.slots = max(32, 2 * self.threads)
        if not self.threads:
            log.warning(f"The Dask scheduler at {self._name} has no workers. The work waits until one joins.")

    def run(self, function: Callable[..., Result], *arguments: Any, shared: Sequence[object] = ()) -> Result:
        try:
            # Both context managers change the whole process.
            with self._packing, carrying_modules_of(self._folder), warnings.catch_warnings():
                # Dask advises scattering large arguments, but those are lost with the worker that holds them.
                warnings.filterwarnings("ignore", "Sending large graph")
                once = {id(item): self._sent_once(item) for item in shared}
                packed = [once.get(id(item)) or pack(item) for item in (function, *arguments)]
                future = self._client.submit(call_packed, packed, pure=False)
            return unpack(future.result())
        except KilledWorker as error:
            raise CppcoadError(
                "One task has ended several Dask workers in turn, perhaps for lack of memory. See their logs."
            ) from error
        except (CancelledError, OSError) as error:
            raise CppcoadError(
                f"The Dask scheduler at {self._name} was lost. Start it, then run the command again."
            ) from error

    def close(self) -> None:
        self._client.close()

    def _sent_once(self, item: object) -> bytes | Future:
        """A model or a data set that many calls need. As a task's result, it outlives the workers that hold it."""
        if id(item) not in self._shared:
            packed = pack(item)
            sent: bytes | Future = packed
            if len(packed) >= _LEAST_SHARED_BYTES:
                sent = self._client.submit(bytes, packed, key=f"shared-{sha256(packed).hexdigest()}")
            # Keeping the item keeps its id from being reused.
            self._shared[id(item)] = item, sent
        return self._shared[id(item)][1]
