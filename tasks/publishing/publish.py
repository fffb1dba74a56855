"""Feeding MLflow and the webhook from the ledger. Neither can hold up or undo a decision."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from configs.loading import without_secrets
from configs.settings import Settings
from tasks.alerts.webhook import send_alerts
from tasks.ledger.ledger import Ledger, View

log = logging.getLogger("cppcoad")


def records_behind(view: View) -> dict[str, int]:
    return {name: view.head.seq - view.cursor(name).get("seq", 0) for name in ("alerts", "mlflow")}


def publish(settings: Settings, ledger: Ledger) -> None:
    with ledger.exclusive("publish"):
        with ledger.reading() as view:
            behind = records_behind(view)
        if behind["alerts"]:
            with _tolerated("Alerts wait in the ledger"):
                send_alerts(settings, ledger)
        if behind["mlflow"]:
            with _tolerated("MLflow catches up later"):
                from tasks.publishing.mlflow_sync import follow

                follow(settings, ledger)


def sync_champion_alias(settings: Settings, ledger: Ledger) -> None:
    """Take over a champion that was chosen in MLflow, if MLflow answers."""
    with _tolerated("The ledger's champion decides"):
        from tasks.publishing.mlflow_sync import adopt_alias
        from tasks.tracking.tracker import Tracker

        adopt_alias(Tracker(settings), ledger)


@contextmanager
def _tolerated(consequence: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = without_secrets(str(error)).partition("\n")[0][:400]
        log.warning(f"{cause} {consequence}; nothing is lost.")
