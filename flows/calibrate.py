"""Calibration: measuring on a holdout how far each of the champion's twins can be trusted."""

from prefect import flow

from configs.loading import load_settings
from flows.common.publishing import Publisher
from flows.common.runs import run_name
from flows.common.task_pool import opaque
from flows.train import register
from tasks import train
from tasks.base.locations import fetched
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import RegisteredModel
from tasks.track import mlflow_run


@flow(name="cppcoad-calibrate", flow_run_name=run_name("calibrate"), persist_result=False, retries=0)
def calibrate_flow(config: str, holdout: str | None = None) -> RegisteredModel:
    """Measure the champion's trust in its twins anew, and register the result as the challenger.

    Args:
        config: The path of the settings file.
        holdout: A file of verified-nominal rows, or its URL. Without it, the history's holdout rows serve.

    Returns:
        The version's record, as `cppcoad calibrate --json` prints it.

    Raises:
        InputError: There is no champion, no row is fit for a holdout, or a data check blocks the rows.
        CppcoadError: The ledger or MLflow cannot be reached.
    """
    settings = load_settings(config)
    ledger = Ledger(settings)
    champion = train.load_champion(settings, ledger)
    with fetched([holdout] if holdout else []) as files:
        history = train.read_history(settings, champion.inputs, files or None)
    if settings.learns and not holdout:
        history = train.read_verdicts(settings, ledger, opaque(history), champion.number)
    candidate = train.split_holdout(settings, ledger, opaque(champion), opaque(history), whole=bool(holdout))
    candidate = train.clean_pool(opaque(candidate)) if history.review else candidate
    with mlflow_run(settings, "calibrate", "calibration") as run:
        train.log_inputs(settings, run, opaque(history), "calibration")
        candidate = train.calibrate_gamma(settings, run, opaque(candidate))
        version = register(settings, ledger, run, candidate)
    Publisher(settings, ledger).finish(after=version)
    return version
