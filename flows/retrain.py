"""Retraining: a new challenger if the history or the verdicts have grown, and the gate if promotion is automatic."""

from typing import NotRequired, TypedDict

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.log import log
from flows.common.runs import promotion_state, run_name
from flows.common.verdicts import enter_verdicts_left
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import PromotionEntry, PromotionOutcome, RegisteredModel
from tasks.models.history.fingerprint import is_stale, untested_challenger
from tasks.models.promotion import RETRAINING, HeldError, rollback_hold
from tasks.operations.health.runs import watched_run
from tasks.operations.publishing import sync_champion_alias


class Retraining(TypedDict):
    model: RegisteredModel | None
    move: PromotionOutcome | None
    hold: NotRequired[PromotionEntry]


@flow(name="cppcoad-retrain", flow_run_name=run_name("retrain"), persist_result=False, retries=0)
def retrain_flow(config: str, only_calibrate: bool = False) -> Retraining:
    """Train a challenger if the history, the verdicts or the settings have changed, and put it to the gate.

    The gate is skipped unless `promotion.mode` is `auto`, and while a rollback holds. If it turns the challenger
    down, the run ends in the state `Refused`.

    Args:
        config: The path of the settings file.
        only_calibrate: Keep the champion's scorers and twins, and only measure their trust anew.

    Returns:
        The new version under `model` and the gate's outcome under `move`, each None if there was none. If a
        rollback kept a challenger from promotion, it is under `hold`.

    Raises:
        CppcoadError: As `train_flow`, `calibrate_flow` and `promote_flow` do.
    """
    settings = load_settings(config)
    result = Retraining(model=None, move=None)
    # The subflows are imported only on use, so that a run with nothing to do stays cheap.
    with watched_run(settings, "retrain"), (ledger := Ledger(settings)).exclusive("retrain"):
        enter_verdicts_left(settings, ledger)
        if is_stale(settings, ledger, only_calibrate):
            from flows.calibrate import calibrate_flow
            from flows.train import train_flow

            result["model"] = calibrate_flow(config) if only_calibrate else train_flow(config)
        else:
            log.info("Nothing that training uses has changed since the last model")
        if settings.promotion.mode == "auto" and untested_challenger(ledger) is not None:
            try:
                result["move"] = _promote(config, settings, ledger)
            except HeldError as held:
                log.info(str(held))
                result["hold"] = held.hold
    return promotion_state(result, result["move"])


def _promote(config: str, settings: Settings, ledger: Ledger) -> PromotionOutcome | None:
    """The hold is checked here to spare the gate its work, and again in the promotion's transaction."""
    sync_champion_alias(settings, ledger)
    if (challenger := untested_challenger(ledger)) is None:
        return None
    with ledger.reading() as view:
        if hold := rollback_hold(view):
            raise HeldError(hold)
    from flows.promote import promote_flow

    return promote_flow(config, challenger, "it was put to the gate after retraining", by=RETRAINING)
