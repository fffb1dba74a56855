"""Feeding MLflow and the webhook from the ledger. A failure of either cannot stop or undo a decision."""

import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from configs.loading import without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.log import log
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.ledger import Ledger, View
from tasks.ledger.records.chain import MODEL, PROMOTION, REFUSAL
from tasks.ledger.records.state import ALERTS, MLFLOW
from tasks.models.mlflow.runs.validations import spooled_batches
from tasks.operations.alerts.delivery import is_due, send_alerts
from tasks.operations.journal import editing_health, read_health
from tasks.operations.triage import announce_triage

Step = Callable[[Settings, Any], object]


def records_behind(view: View) -> dict[str, int]:
    return {
        "alerts": view.head.seq - view.cursor(ALERTS).get("seq", 0),
        "mlflow": view.head.seq - view.cursor(MLFLOW).get("seq", 0),
    }


def sync_mlflow(settings: Settings, ledger: Ledger) -> str | None:
    """Returns the address of the stream's detection run. MLflow is imported only now, since that takes a second."""
    from tasks.models.mlflow.sync import sync_with_ledger

    return sync_with_ledger(settings, ledger)


def publish(settings: Settings, ledger: Ledger) -> None:
    """For commands that run no flow. A flow passes its tasks to the two functions below."""
    started = time.time()
    publish_alerts(settings, ledger, started)
    publish_to_mlflow(settings, ledger, sync_mlflow)
    publish_alerts(settings, ledger, started)


def publish_to_mlflow(settings: Settings, ledger: Ledger, mlflow: Step) -> bool:
    """False if MLflow failed, which is a problem until it next catches up."""
    with ledger.exclusive("publish"):
        with ledger.reading() as view:
            behind = records_behind(view)["mlflow"] or _undescribed(view)
        if not (behind or spooled_batches(settings) or "mlflow" in read_health(settings).problems):
            return True
        error = _tolerate(mlflow, settings, ledger, "MLflow catches up later")
        if not isinstance(error, LedgerError):
            note_mlflow(settings, error)
    return error is None


def note_mlflow(settings: Settings, error: Exception | None) -> None:
    reason = f"{_cause(error)} Detection goes on, and MLflow catches up later." if error else None
    with suppress(OSError), editing_health(settings) as journal:
        journal.set("mlflow", reason)


def publish_alerts(settings: Settings, ledger: Ledger | None, since: float, alerts: Step | None = None) -> bool:
    """`since` is when the caller's work began. False if the ledger failed meanwhile."""
    if ledger:
        announce_triage(settings, ledger)
    with ledger.reading() if ledger else nullcontext() as view:
        due = is_due(read_health(settings), view, since)
    return not (due and isinstance(_tolerate(alerts or send_alerts, settings, ledger, "Alerts wait"), LedgerError))


def publish_alerts_or_problems(settings: Settings, since: float, alerts: Step | None = None) -> None:
    """In order with the ledger's alerts if it can be read, and otherwise the news of problems alone."""
    with suppress(CppcoadError, OSError):
        if publish_alerts(settings, Ledger(settings), since, alerts):
            return
    publish_alerts(settings, None, since, alerts)


def publish_problems(settings: Settings, since: float) -> None:
    """The same, but a run with no such news pays nothing."""
    if is_due(read_health(settings), None, since):
        publish_alerts_or_problems(settings, since)


def sync_champion_alias(settings: Settings, ledger: Ledger) -> None:
    """Take over a champion that was chosen in MLflow, if MLflow answers. Decisions wait for this, so it has one try."""
    _tolerate(_adopt_alias, settings, ledger, "The ledger's champion decides")


def _undescribed(view: View) -> bool:
    newest = view.newest(MODEL, PROMOTION, REFUSAL)
    return newest is not None and newest.seq > view.cursor(MLFLOW).get("described", 0)


def _adopt_alias(settings: Settings, ledger: Ledger) -> None:
    from tasks.models.mlflow.registry.aliases import adopt_alias
    from tasks.models.mlflow.runs.tracker import Tracker

    adopt_alias(Tracker(settings), ledger)


def _tolerate(step: Step, settings: Settings, ledger: Ledger | None, consequence: str) -> Exception | None:
    try:
        step(settings, ledger)
    except Exception as error:
        log.warning(f"{_cause(error)} {consequence}; nothing is lost.")
        return error
    return None


def _cause(error: Exception) -> str:
    return without_secrets(str(error)).partition("\n")[0][:600]
