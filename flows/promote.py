"""Promotion: champion and challenger on the same unseen rows, and the outcome that follows."""

from prefect import flow

from configs.loading import load_settings
from flows.common.publishing import Publisher
from flows.common.runs import promotion_state, run_name
from flows.common.task_pool import opaque
from tasks import promote
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import PromotionOutcome
from tasks.models.promotion import RETRAINING
from tasks.operations.publishing import sync_champion_alias

_NO_REASON = "it was put to the gate"


@flow(name="cppcoad-promote", flow_run_name=run_name("promote"), persist_result=False, retries=0)
def promote_flow(
    config: str,
    version: int | None = None,
    reason: str = _NO_REASON,
    force: bool = False,
    by: str | None = None,
) -> PromotionOutcome:
    """Make a version champion, if it passes the gate. A run that turns it down ends in the state `Refused`.

    A promotion lifts the hold of a rollback.

    Args:
        config: The path of the settings file.
        version: The version to promote; by default the challenger.
        reason: Why, for the record.
        force: Skip the gate.
        by: Who, for the record; by default the user who runs this process.

    Returns:
        The outcome and its evidence, as `cppcoad promote --json` prints them.

    Raises:
        InputError: There is no such version, or too few rows are new to the two models.
        CppcoadError: The ledger cannot be reached, or the champion changed meanwhile.
    """
    settings = load_settings(config)
    ledger = Ledger(settings)
    if force and reason == _NO_REASON:
        reason = "it was forced, and no reason was given"
    challenger = opaque(promote.load_challenger(settings, ledger, version))
    evidence = None if force else promote.evaluate_challenger(settings, ledger, challenger)
    if by == RETRAINING:  # Someone may have moved the alias back while the gate was at work.
        sync_champion_alias(settings, ledger)
    outcome = promote.record_outcome(settings, ledger, challenger, opaque(evidence), reason, by)
    Publisher(settings, ledger).finish(after=outcome)
    return promotion_state(outcome, outcome)
