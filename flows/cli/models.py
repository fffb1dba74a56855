"""The commands that make and promote model versions."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cppcoad.errors import InputError
from flows.cli.common import emit, for_flow, input_table, json_option, open_ledger, table, with_settings
from tasks.ledger.records.models import PromotionOutcome, RegisteredModel
from tasks.ledger.wording import phrases

if TYPE_CHECKING:
    from configs.settings import Settings
    from flows.retrain import Retraining

_SLOW_IMPORTS = ("data_checks.missingness.validation", "mlflow.store.tracking.sqlalchemy_store", "mlflow.pyfunc")


@click.command()
@click.option(
    "--verdicts-of",
    type=click.IntRange(min=1),
    metavar="VERSION",
    help="Use only the verdicts that it saw, to rebuild it.",
)
@with_settings
@json_option
def train(settings: "Settings", verdicts_of: int | None, as_json: bool) -> None:
    """Fit, calibrate and register a model."""
    from flows.runtime.orchestrator import orchestrator
    from tasks.models.history.fingerprint import history_files

    history_files(settings)
    with orchestrator(settings, "flows.train", *_SLOW_IMPORTS):
        from flows.train import train_flow

        emit(train_flow(str(settings.file), verdicts_of), as_json, model_lines)


@click.command()
@click.argument("holdout", type=input_table, required=False)
@with_settings
@json_option
def calibrate(settings: "Settings", holdout: Path | str | None, as_json: bool) -> None:
    """Measure the twins' trust again, as a new version.

    HOLDOUT is a file of verified-nominal rows; without it, the history's holdout rows serve.
    """
    from flows.runtime.orchestrator import orchestrator

    with orchestrator(settings, "flows.calibrate", *_SLOW_IMPORTS):
        from flows.calibrate import calibrate_flow

        emit(calibrate_flow(str(settings.file), for_flow(holdout) if holdout else None), as_json, model_lines)


@click.command()
@click.argument("version", type=int, required=False)
@click.option("--reason", metavar="TEXT", help="Why, for the record.")
@click.option("--force", is_flag=True, help="Skip the gate. Needs --reason.")
@with_settings
@json_option
def promote(settings: "Settings", version: int | None, reason: str | None, force: bool, as_json: bool) -> None:
    """Make a version champion, if it passes the gate.

    VERSION is by default the challenger. If it is turned down, the exit code is 1. A promotion lifts the hold of
    a rollback.
    """
    from flows.runtime.orchestrator import orchestrator
    from tasks.models.promotion import candidate

    if force and not reason:
        raise InputError("--force skips the gate, so the record needs to say why. Add --reason TEXT.")
    with open_ledger(settings).reading() as view:
        number = candidate(view, version)
    with orchestrator(settings, "flows.promote"):
        from flows.promote import promote_flow

        outcome = promote_flow(str(settings.file), number, reason or "it was put to the gate by hand", force)
    emit(outcome, as_json, _outcome_lines)
    if outcome["action"] == "refuse":
        raise click.exceptions.Exit(1)


@click.command()
@click.option("--reason", metavar="TEXT", help="Why, for the record.")
@click.option("--lift", is_flag=True, help="Keep the champion, and let retraining promote again. Needs --reason.")
@with_settings
@json_option
def rollback(settings: "Settings", reason: str | None, lift: bool, as_json: bool) -> None:
    """Go back to the champion before this one.

    Retraining then promotes nothing, until `cppcoad promote` or --lift lifts the hold.
    """
    from tasks.models.promotion import lift_hold, roll_back
    from tasks.operations.publishing import publish

    ledger = open_ledger(settings)
    if not lift:
        outcome = roll_back(ledger, reason or "no reason was given")
        emit(outcome, as_json, lambda back: [*_outcome_lines(back), phrases.describe_hold(back)])
    elif reason and reason.strip():
        emit(lift_hold(ledger, reason), as_json, lambda lifted: [f"{phrases.describe_lift(lifted)}."])
    else:
        raise InputError("--lift lets retraining promote again, so the record needs to say why. Add --reason TEXT.")
    publish(settings, ledger)


@click.command()
@with_settings
@json_option
def retrain(settings: "Settings", as_json: bool) -> None:
    """Do once what the retraining schedule does."""
    from flows.runtime.orchestrator import orchestrator
    from tasks.operations.health.runs import reporting_failure

    with reporting_failure(settings, "retrain"), orchestrator(settings, "flows.retrain"):
        from flows.retrain import retrain_flow

        emit(retrain_flow(str(settings.file)), as_json, _retrain_lines)


def model_lines(model: RegisteredModel, is_judged: bool = False) -> Iterator[str]:
    from tasks.models.kinds import kind_of

    yield f"Model version {model['version']} ({model['scorer']}) is the {model['alias']}: {model['model_uri']}"
    meaning = phrases.describe_guarantee(model["guarantee"], model["rule"])
    yield f"Method {model['method']}, guarantee {model['guarantee']}: {meaning}."
    if "cleaning" in model:
        yield phrases.describe_cleaning(model["cleaning"])
    if "verdicts" in model:
        yield phrases.describe_learning(model["verdicts"])
    yield from (f"Warning: {check['detail']}" for check in model["checks"] if not check["passed"])
    yield from (f"Warning: {warning}" for warning in model["warnings"])
    if model["alias"] == "challenger" and not is_judged:
        yield "It decides nothing until `cppcoad promote` makes it champion."
    text = kind_of(model).describe_model(model)
    yield from text.facts
    yield from ["\nWhat to expect:", *(f"  {line}" for line in text.expectations)] if text.expectations else ()
    yield from [f"\nThis model on {text.tried_on}:", *table(text.methods), *text.advice] if text.methods else ()
    if not model["contexts"]:
        return
    yield ""
    yield from table(
        [
            {
                "context": row["context"],
                "rows": row["rows"],
                "scorer": row["scorer"],
                "twin trust": row["twin_trust"],
                "query rate": f"{row['query_rate']:.0%}",
                "quiet alarms": f"1 in {1 / row['quiet_alarm_rate']:,.0f}",
                "pool": row["calibration_rows"],
                "needed": row["rows_for_sure_alarm"],
                "lacking": row["rows_lacking"],
            }
            for row in model["contexts"]
        ]
    )
    yield "query rate: the share of nominal rows that ask for real data."
    yield "quiet alarms: the nominal rows that alarm while there are no anomalies; all those alarms are false."
    if model["rule"] == "bh":
        yield "  Nominal rows that lie far out alarm besides; the forecast above counts them too."
    yield "needed: the calibration rows with which an extreme row is sure to alarm in a quiet stream."


def _outcome_lines(outcome: PromotionOutcome) -> Iterator[str]:
    yield f"{phrases.describe_promotion(outcome)}."
    if (evidence := outcome["evidence"]) is None:
        return
    if evidence.get("planted_anomalies"):
        yield "Labels give too few anomalies, so the models were judged on made-up ones."
    for criterion in evidence["criteria"]:
        yield f"  {'met    ' if criterion['met'] else 'NOT MET'}  {criterion['name']}: {criterion['detail']}"


def _retrain_lines(result: "Retraining") -> Iterator[str]:
    model = result["model"]
    yield from (model_lines(model, bool(result["move"])) if model else ["Nothing is new, so no model was trained."])
    yield from _outcome_lines(result["move"]) if result["move"] else ()
    if "hold" in result:
        yield phrases.describe_hold(result["hold"])
