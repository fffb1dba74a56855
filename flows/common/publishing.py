"""The step that ends every flow: the webhook and MLflow hear of what the ledger now holds."""

from functools import partial
from typing import Any

from configs.settings import Settings
from flows.common.task_pool import opaque
from tasks.alerts import webhook
from tasks.ledger.ledger import Ledger
from tasks.publish import send_alerts, sync_mlflow
from tasks.publishing import publish as publishing


class Publisher:
    """A task that fails here does not fail the flow. `after` is the task result that it follows in the diagram."""

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings, self._ledger, self._webhook_is_down = settings, ledger, False

    def alert(self, after: object) -> None:
        """A webhook that is down is left alone for the rest of the run, or it would slow every batch."""
        if not self._webhook_is_down:
            # Without a webhook only the cursor moves, which deserves no box in the diagram.
            step = partial(send_alerts, wait_for=_upstream(after)) if self._settings.alerts.webhook else None
            self._webhook_is_down = not publishing.publish_alerts(
                self._settings, self._ledger, step or webhook.send_alerts
            )

    def finish(self, after: object, link_curves: bool = False) -> None:
        self.alert(after)
        step = partial(sync_mlflow, link_curves=link_curves, wait_for=_upstream(after))
        publishing.publish_to_mlflow(self._settings, self._ledger, step)


def _upstream(result: object) -> list[Any]:
    return [opaque(result)]
