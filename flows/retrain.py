"""Retraining: a new challenger if the history has grown, and the gate if promotion is automatic."""

import logging
from typing import Any

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from tasks.ledger.ledger import Ledger

log = logging.getLogger("cppcoad")


@flow(name="cppcoad-retrain", persist_result=False)
def retrain_flow(config: str, only_calibrate: bool = False) -> dict[str, Any]:
    settings = load_settings(config)
    ledger = Ledger(settings)
    model = move = None
    with ledger.exclusive("retrain"):
        if _has_news(settings, ledger, only_calibrate):
            # Imported only now, so that a run with nothing to do stays cheap.
            from flows.calibrate import calibrate_flow
            from flows.train import train_flow

            model = calibrate_flow(config) if only_calibrate else train_flow(config)
        else:
            log.info("Neither the history nor the settings have changed since the last model")
        with ledger.reading() as view:
            challenger = view.state.challenger
            judged = view.find("refusal", challenger) is not None
        if settings.promotion.mode == "auto" and challenger is not None and not judged:
            from flows.promote import promote_flow

            move = promote_flow(config, challenger, "it was put to the gate after retraining", by="cppcoad retrain")
    return {"model": model, "move": move}


def _has_news(settings: Settings, ledger: Ledger, only_calibrate: bool) -> bool:
    from tasks.training.fingerprint import history_files, history_fingerprint, training_key

    key = training_key(settings, history_fingerprint(history_files(settings)))
    with ledger.reading() as view:
        recent = [record.body for record in view.latest("model", count=20)]
    last = next((model for model in recent if only_calibrate or model["origin"] == "train"), None)
    return last is None or last["training_key"] != key
