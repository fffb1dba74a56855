"""A time limit on the first contact with a store, which holds for every driver."""

import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Thread
from typing import Any, TypeVar

from tasks.models.mlflow.connection.errors import TrackingError

Answer = TypeVar("Answer")
_GRACE_SECONDS = 0.3
_unanswered: dict[str, Future[Any]] = {}


def answer_in_time(uri: str, ask: Callable[[], Answer]) -> Answer:
    """While a store still owes an earlier answer it is not asked again, so a run waits for it only once."""
    seconds = float(os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"]) / 2
    earlier = _unanswered.get(uri)
    if earlier is None or wait([earlier], _GRACE_SECONDS).done:
        _unanswered[uri] = answer = _in_background(ask)
        if wait([answer], seconds).done:
            _unanswered.pop(uri, None)
            return answer.result()
    raise TrackingError(
        f"MLflow did not answer within {seconds:g} s. Check stores.mlflow and its server. If that is only slow, "
        "raise MLFLOW_HTTP_REQUEST_TIMEOUT in the environment."
    )


def _in_background(ask: Callable[[], Answer]) -> Future[Answer]:
    """A pool's thread would keep the process from ending."""
    answer = Future[Answer]()

    def run() -> None:
        try:
            answer.set_result(ask())
        except Exception as error:
            answer.set_exception(error)

    Thread(target=copy_context().run, args=[run], daemon=True).start()
    return answer
