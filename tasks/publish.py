"""The tasks that bring the webhook and MLflow up to date with the ledger. Each goes on from its cursor."""

from prefect import task

from configs.settings import Settings
from tasks import artifacts
from tasks.ledger.ledger import Ledger
from tasks.operations import publishing as publish
from tasks.operations.alerts import delivery
from tasks.options import RETRIED


@task(name="send alerts", task_run_name="send alerts", **RETRIED)
def send_alerts(settings: Settings, ledger: Ledger) -> None:
    """A message to the webhook for each event that it has not heard of."""
    delivery.send_alerts(settings, ledger)


@task(name="sync MLflow", task_run_name="sync MLflow", **RETRIED)
def sync_mlflow(settings: Settings, ledger: Ledger, link_curves: bool = False) -> None:
    """Versions, aliases, validation results and the stream's curves."""
    url = publish.sync_mlflow(settings, ledger)
    if link_curves:
        artifacts.mlflow_link(settings.stream, "detection run", url)
