"""The commands that make and promote model versions."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cppcoad.errors import InputError
from cppcoad.presets import PRESETS
from flows.cli.common import emit, for_flow, input_table, json_option, table, with_settings
from tasks.ledger.records.models import Backtest, BacktestMetrics, Forecast, PromotionOutcome, RegisteredModel
from tasks.ledger.wording.phrases import describe_guarantee, describe_hold, describe_lift, describe_promotion
from tasks.ledger.wording.review import describe_cleaning, describe_learning
from tasks.ledger.wording.series import describe_series, describe_series_backtest

if TYPE_CHECKING:
    from configs.settings import Settings
    from flows.retrain import Retraining

_ROWS_WITHOUT_DATES = 10_000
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
    from tasks.ledger.ledger import Ledger
    from tasks.models.promotion import candidate

    if force and not reason:
        raise InputError("--force skips the gate, so the record needs to say why. Add --reason TEXT.")
    with Ledger(settings).reading() as view:
        number = candidate(view, version)
    with orchestrator(settings, "flows.promote"):
        from flows.promote import promote_flow

        verdict = promote_flow(str(settings.file), number, reason or "it was put to the gate by hand", force)
    emit(verdict, as_json, _verdict_lines)
    if verdict["action"] == "refuse":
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
    from tasks.ledger.ledger import Ledger
    from tasks.models.promotion import lift_hold, roll_back
    from tasks.operations.publishing import publish

    ledger = Ledger(settings)
    if not lift:
        verdict = roll_back(ledger, reason or "no reason was given")
        emit(verdict, as_json, lambda back: [*_verdict_lines(back), describe_hold(back)])
    elif reason and reason.strip():
        emit(lift_hold(ledger, reason), as_json, lambda lifted: [f"{describe_lift(lifted)}."])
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
    yield f"Model version {model['version']} ({model['scorer']}) is the {model['alias']}: {model['model_uri']}"
    meaning = describe_guarantee(model["guarantee"], model["rule"])
    yield f"Method {model['method']}, guarantee {model['guarantee']}: {meaning}."
    if "cleaning" in model:
        yield describe_cleaning(model["cleaning"])
    if "verdicts" in model:
        yield describe_learning(model["verdicts"])
    yield from (f"Warning: {check['detail']}" for check in model["checks"] if not check["passed"])
    yield from (f"Warning: {warning}" for warning in model["warnings"])
    if model["alias"] == "challenger" and not is_judged:
        yield "It decides nothing until `cppcoad promote` makes it champion."
    if "series" in model:
        yield describe_series(model["series"])
        yield "\nWhat to expect:"
        yield from (
            f"  {line}"
            for line in describe_series_backtest(model["trial"]["series"], model["trial"]["planted_anomalies"])
        )
        return
    yield from _backtest_lines(model["trial"], model["method"], model["rule"], "verdicts" in model)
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


def _backtest_lines(backtest: Backtest, method: str, rule: str, from_verdicts: bool) -> Iterator[str]:
    if not backtest["methods"]:
        return
    yield from _forecast_lines(backtest["forecast"], backtest["planted_anomalies"])
    if from_verdicts and not backtest["planted_anomalies"]:
        yield (
            "  That recall is rough: too low while few anomalies are known, and too high where verdicts have found "
            "only the plain ones. Spot checks measure it."
        )
    planted = ", with made-up anomalies since labels give too few" if backtest["planted_anomalies"] else ""
    yield f"\nThis model on {backtest['rows']:,} rows that it has not seen{planted}:"
    tried = {(name, rule if name == method else "lord"): ("", each) for name, each in backtest["methods"].items()}
    tried |= {(preset.method, preset.rule): (name, backtest["presets"][name]) for name, preset in PRESETS.items()}
    yield from table(
        [
            {
                "method": choice[0],
                "rule": choice[1],
                "as in": ", ".join(filter(None, [preset and f"preset {preset}", "yours" * (choice == (method, rule))])),
                **_estimates(figures),
            }
            for choice, (preset, figures) in tried.items()
        ]
    )
    if (method, rule) != (PRESETS["recommended"].method, PRESETS["recommended"].rule):
        yield "To switch, put `method: c-pp-screen` and `rule: bh` under `detection:`. No retraining is needed."


def _estimates(figures: BacktestMetrics) -> dict[str, str]:
    pairs = {
        "recall": (figures["recall"], figures["recall_se"]),
        "false share": (figures["false_share"], figures["false_share_se"]),
        "sFDR": (figures["sfdr"], figures["sfdr_se"]),
        "query rate": (figures["query_rate"], figures["query_rate_se"]),
    }
    return {title: f"{mean:.3f} ± {error:.3f}" for title, (mean, error) in pairs.items()}


def _forecast_lines(forecast: Forecast, planted: bool) -> Iterator[str]:
    yield "\nWhat to expect:"
    if planted:
        yield f"  It catches {forecast['recall']:.0%} of made-up anomalies. Real ones may be far harder to see."
    else:
        yield f"  It catches about {forecast['recall']:.0%} of anomalies like those in the history."
    rate = f"{100 * forecast['anomaly_rate']:.2g}%"
    where = f"If {rate} of rows are such anomalies" if planted else f"At the history's anomaly rate of {rate}"
    share = forecast["false_share"]
    yield f"  {where}, " + ("it hardly ever alarms." if share is None else f"about {share:.0%} of alarms are false.")
    rows = forecast["rows_a_day"] or _ROWS_WITHOUT_DATES
    day = f"A quiet day of {rows:,.0f} rows" if forecast["rows_a_day"] else f"A quiet day, for every {rows:,} rows,"
    usual, most = _roughly(rows * forecast["quiet_alarm_rate"]), _roughly(rows * forecast["quiet_alarm_rate_high"])
    yield f"  {day} brings about {usual} false alarms, and likely no more than {most}."
    if (forecast["pool_rows_needed"] or 0) > forecast["pool_rows"]:
        yield (
            "  Anomalies this rare need about {pool_rows_needed:,} calibration rows, and {pool_rows:,} are in use. "
            "Until there are more, mostly those that lie far out alarm."
        ).format_map(forecast)


def _roughly(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


def _verdict_lines(verdict: PromotionOutcome) -> Iterator[str]:
    yield f"{describe_promotion(verdict)}."
    if (evidence := verdict["evidence"]) is None:
        return
    if evidence.get("planted_anomalies"):
        yield "Labels give too few anomalies, so the models were judged on made-up ones."
    for criterion in evidence["criteria"]:
        yield f"  {'met    ' if criterion['met'] else 'NOT MET'}  {criterion['name']}: {criterion['detail']}"


def _retrain_lines(result: "Retraining") -> Iterator[str]:
    model = result["model"]
    yield from (model_lines(model, bool(result["move"])) if model else ["Nothing is new, so no model was trained."])
    yield from _verdict_lines(result["move"]) if result["move"] else ()
    if "hold" in result:
        yield describe_hold(result["hold"])
