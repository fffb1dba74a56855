"""Feeding MLflow and the webhook from the ledger. A failure of either cannot stop or undo a decision."""

import logging
from collections.abc import Callable

from configs.loading import without_secrets
from configs.settings import Settings
from tasks.alerts.webhook import send_alerts
from tasks.ledger.followers import ALERTS, MLFLOW
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.record_kinds import MODEL, PROMOTION, REFUSAL
from tasks.tracking.validations import spooled_batches

log = logging.getLogger("cppcoad")
Step = Callable[[Settings, Ledger], object]


def records_behind(view: View) -> dict[str, int]:
    return {
        "alerts": view.head.seq - view.cursor(ALERTS).get("seq", 0),
        "mlflow": view.head.seq - view.cursor(MLFLOW).get("seq", 0),
    }


def sync_mlflow(settings: Settings, ledger: Ledger) -> str | None:
    """Returns the address of the stream's detection run. MLflow is imported only now, since that takes a second."""
    from tasks.publishing.mlflow_sync import follow

    return follow(settings, ledger)


def publish(settings: Settings, ledger: Ledger) -> None:
    """For commands that run no flow. A flow passes its tasks to the two functions below."""
    publish_alerts(settings, ledger, send_alerts)
    publish_to_mlflow(settings, ledger, sync_mlflow)


def publish_to_mlflow(settings: Settings, ledger: Ledger, mlflow: Step) -> None:
    with ledger.exclusive("publish"):
        with ledger.reading() as view:
            behind = records_behind(view)["mlflow"] or _undescribed(view)
        if behind or spooled_batches(settings):
            _tolerate(mlflow, settings, ledger, "MLflow catches up later")


def publish_alerts(settings: Settings, ledger: Ledger, alerts: Step) -> bool:
    """False if the webhook failed. The lock is not MLflow's, so that a slow MLflow delays no alert and no batch."""
    with ledger.exclusive("alerts"):
        with ledger.reading() as view:
            behind = records_behind(view)["alerts"]
        return not behind or _tolerate(alerts, settings, ledger, "Alerts wait in the ledger")


def sync_champion_alias(settings: Settings, ledger: Ledger) -> None:
    """Take over a champion that was chosen in MLflow, if MLflow answers. Decisions wait for this, so it has one try."""
    _tolerate(_adopt_alias, settings, ledger, "The ledger's champion decides")


def _undescribed(view: View) -> bool:
    newest = view.newest(MODEL, PROMOTION, REFUSAL)
    return newest is not None and newest.seq > view.cursor(MLFLOW).get("described", 0)


def _adopt_alias(settings: Settings, ledger: Ledger) -> None:
    from tasks.publishing.aliases import adopt_alias
    from tasks.tracking.tracker import Tracker

    adopt_alias(Tracker(settings), ledger)


def _tolerate(step: Step, settings: Settings, ledger: Ledger, consequence: str) -> bool:
    try:
        step(settings, ledger)
    except Exception as error:
        cause = without_secrets(str(error)).partition("\n")[0][:400]
        log.warning(f"{cause} {consequence}; nothing is lost.")
        return False
    return True
