"""Retraining: a new challenger if the history has grown, and the gate if promotion is automatic."""

import logging
from typing import TypedDict

from prefect import flow

from configs.loading import load_settings
from flows.common.naming import run_name
from flows.common.states import promotion_state
from tasks.ledger.ledger import Ledger
from tasks.ledger.model_records import PromotionOutcome
from tasks.training.registered_model import RegisteredModel
from tasks.training.staleness import is_stale, untested_challenger

log = logging.getLogger("cppcoad")


class Retraining(TypedDict):
    model: RegisteredModel | None
    move: PromotionOutcome | None


@flow(name="cppcoad-retrain", flow_run_name=run_name("retrain"), persist_result=False, retries=0)
def retrain_flow(config: str, only_calibrate: bool = False) -> Retraining:
    """Train a challenger if the history or the settings have changed, and put it to the gate.

    The gate is skipped unless `promotion.mode` is `auto`. If it turns the challenger down, the run ends in the
    state `Refused`.

    Args:
        config: The path of the settings file.
        only_calibrate: Keep the champion's scorers and twins, and only measure their trust anew.

    Returns:
        The new version under `model` and the gate's verdict under `move`, each None if there was none.

    Raises:
        CppcoadError: As `train_flow`, `calibrate_flow` and `promote_flow` do.
    """
    settings = load_settings(config)
    ledger = Ledger(settings)
    model = verdict = None
    # The subflows are imported only on use, so that a run with nothing to do stays cheap.
    with ledger.exclusive("retrain"):
        if is_stale(settings, ledger, only_calibrate):
            from flows.calibrate import calibrate_flow
            from flows.train import train_flow

            model = calibrate_flow(config) if only_calibrate else train_flow(config)
        else:
            log.info("Neither the history nor the settings have changed since the last model")
        if settings.promotion.mode == "auto" and (challenger := untested_challenger(ledger)) is not None:
            from flows.promote import promote_flow

            verdict = promote_flow(config, challenger, "it was put to the gate after retraining", by="cppcoad retrain")
    return promotion_state(Retraining(model=model, move=verdict), verdict)
