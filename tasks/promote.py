"""The tasks of a promotion."""

from typing import Any

from prefect import task

from configs.settings import Settings
from cppcoad.log import log
from tasks import artifacts
from tasks.base.links import version_url
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import GateEvidence, PromotionOutcome
from tasks.ledger.records.state import MLFLOW
from tasks.models import gate, promotion
from tasks.models.loading import load_version
from tasks.models.protocol import Version
from tasks.options import RETRIED, UNCACHED


@task(name="load challenger", task_run_name="load challenger", **RETRIED)
def load_challenger(settings: Settings, ledger: Ledger, number: int | None) -> Version[Any]:
    """The version named, or else the challenger. Not even force may promote a model that does not load."""
    with ledger.reading() as view:
        return load_version(settings, view, promotion.candidate(view, number))


@task(name="evaluate challenger", task_run_name="evaluate version {challenger.number}", **UNCACHED)
def evaluate_challenger(settings: Settings, ledger: Ledger, challenger: Version[Any]) -> GateEvidence:
    """Challenger and champion decide the same rows, which neither has learnt from."""
    log.info(f"Replaying version {challenger.number} and the champion on rows that neither was fitted on")
    return gate.evaluate_challenger(settings, ledger, challenger.number)


@task(name="record outcome", task_run_name="record outcome", **UNCACHED)
def record_outcome(
    settings: Settings,
    ledger: Ledger,
    challenger: Version[Any],
    evidence: GateEvidence | None,
    why: str,
    by: str | None,
) -> PromotionOutcome:
    """The version is promoted or turned down, as the evidence says. Without evidence, it is promoted by force."""
    outcome = promotion.record_gate_outcome(ledger, challenger.number, evidence, why, by)
    artifacts.gate_table(settings.stream, outcome)
    with ledger.reading() as view:
        name = view.cursor(MLFLOW).get("name")
    artifacts.mlflow_link(settings.stream, "model version", version_url(settings, challenger.number, name))
    return outcome
