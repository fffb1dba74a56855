"""Promotion: champion and challenger on the same unseen rows, and the move that follows."""

import logging
from typing import Any

from prefect import flow

from configs.loading import load_settings
from flows.runtime.steps import step
from tasks.ledger.ledger import Ledger
from tasks.publishing.publish import publish
from tasks.registry.promotion import candidate, record_verdict
from tasks.registry.versions import load_version
from tasks.training.gate import evaluate_challenger

log = logging.getLogger("cppcoad")


@flow(name="cppcoad-promote", persist_result=False)
def promote_flow(
    config: str,
    version: int | None = None,
    reason: str = "it was put to the gate",
    force: bool = False,
    by: str | None = None,
) -> dict[str, Any]:
    settings = load_settings(config)
    ledger = Ledger(settings)
    with ledger.reading() as view:
        # Not even force may promote a model that does not load.
        number = load_version(settings, view, candidate(view, version)).number
    evidence = None
    if not force:
        log.info(f"Replaying version {number} and the champion on rows that neither was fitted on")
        evidence = step("compare", evaluate_challenger, settings, ledger, number)
    move = step("record the move", record_verdict, ledger, number, evidence, reason, by)
    step("publish", publish, settings, ledger)
    return move
