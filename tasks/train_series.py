"""The tasks that are particular to training a model of series, in the order in which they run."""

import logging

from prefect import task

from configs.settings import Settings
from data_checks.missingness import CheckReport
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import Backtest, RegisteredModel
from tasks.models.history.reading import History
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.registration import register_series
from tasks.models.series.backtest import SeriesTrial, backtest_series
from tasks.models.series.candidate import SeriesCandidate, learn_history
from tasks.options import RETRIED, UNCACHED
from tasks.train import enforce_checks

log = logging.getLogger("cppcoad")


@task(name="learn pasts", task_run_name="learn pasts", **UNCACHED)
def learn_pasts(settings: Settings, history: History) -> SeriesCandidate:
    """Each entity's levels, patterns and calibration, as of the history's end."""
    log.info(f"Following {len(history.table):,} rows in time order")
    return learn_history(settings, history)


@task(name="check series", task_run_name="check history", **RETRIED)
def check_history(settings: Settings, run: TrackedRun, candidate: SeriesCandidate) -> CheckReport:
    """Great Expectations on the history. A failure that blocks ends the run."""
    return enforce_checks(settings, run, "history", candidate.check(settings))


@task(name="backtest series", task_run_name="backtest", **UNCACHED)
def backtest(settings: Settings, candidate: SeriesCandidate) -> Backtest:
    """Anomalies caught and incidents opened, with each row judged by those before it alone."""
    trial = SeriesTrial.of(candidate.history, [candidate.model])
    metrics, _ = backtest_series(settings, candidate.model, trial)
    return {"rows": metrics["rows"], "planted_anomalies": trial.planted, "methods": {}, "series": metrics}


@task(name="register series", task_run_name="register", **RETRIED)
def register(
    settings: Settings,
    ledger: Ledger,
    run: TrackedRun,
    candidate: SeriesCandidate,
    checks: CheckReport,
    figures: Backtest,
) -> RegisteredModel:
    """A new version in MLflow and in the ledger. MLflow is reached only before the commit, so a retry is safe."""
    return register_series(settings, ledger, run, candidate, checks, figures)
