"""Splits in local processes, each of which gets the study once."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

import cloudpickle

from configs.settings import Settings
from cppcoad.errors import CppcoadError
from tasks.base.user_code import expose_user_modules
from tasks.experiments.splits import Outcome, run_split
from tasks.experiments.study import Study

_study: Study


@contextmanager
def split_runner(settings: Settings, study: Study, processes: int) -> Iterator[Callable[[Study, int], Outcome]]:
    """A function that gives a split's outcome: by computing it, or by waiting for the process that does."""
    processes = min(processes, study.runs)
    if processes == 1:
        yield run_split
        return
    # Forking would copy locks that Prefect's threads hold; plain pickle would refuse a user's lambda.
    context, payload = multiprocessing.get_context("spawn"), cloudpickle.dumps(study)
    pool = ProcessPoolExecutor(processes, context, _start_worker, (settings, payload))
    try:
        futures = [pool.submit(_run, run) for run in range(study.runs)]
        yield lambda _, run: futures[run].result()
    except BrokenProcessPool as error:
        raise CppcoadError("A worker process died, perhaps for lack of memory. Use fewer --workers.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(settings: Settings, payload: bytes) -> None:
    global _study
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    expose_user_modules(settings)
    _study = cloudpickle.loads(payload)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run(run: int) -> Outcome:
    return run_split(_study, run)
