"""The step that follows each batch and ends every flow: the webhook and MLflow hear of what the ledger now holds."""

import time
from functools import partial
from typing import Any

from configs.settings import Settings
from flows.common.task_pool import opaque
from tasks.ledger.ledger import Ledger
from tasks.operations import publishing
from tasks.publish import send_alerts, sync_mlflow

_LEAST_PAUSE_SECONDS = 5
_PAUSE_PER_SECOND_SPENT = 9
"""So feeding MLflow takes at most a tenth of a long run, even while it is down."""


class Publisher:
    """A task that fails here does not fail the flow. `after` is the task result that it follows in the diagram."""

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings, self._ledger, self._started = settings, ledger, time.time()
        self._next_sync: float | None = None
        self._just_failed = False

    def between_batches(self, after: object) -> None:
        self._alert(after)
        self._just_failed = False
        if self._next_sync is None or time.monotonic() >= self._next_sync:
            began = time.monotonic()
            self._just_failed = not self._sync(after, link_curves=self._next_sync is None)
            pause = max(_LEAST_PAUSE_SECONDS, _PAUSE_PER_SECOND_SPENT * (time.monotonic() - began))
            self._next_sync = time.monotonic() + pause

    def finish(self, after: object) -> None:
        self._alert(after)
        if not self._just_failed:
            self._sync(after, link_curves=False)

    def _sync(self, after: object, link_curves: bool) -> bool:
        step = partial(sync_mlflow, link_curves=link_curves, wait_for=_upstream(after))
        synced = publishing.publish_to_mlflow(self._settings, self._ledger, step)
        self._alert(after)  # Of MLflow's failure or recovery, or of a champion that was chosen there.
        return synced

    def _alert(self, after: object) -> None:
        # Without a webhook only the cursor moves, which deserves no box in the diagram.
        step = partial(send_alerts, wait_for=_upstream(after)) if self._settings.alerts.webhook else None
        publishing.publish_alerts(self._settings, self._ledger, self._started, step)


def _upstream(result: object) -> list[Any]:
    return [opaque(result)]
