"""The tasks of training and calibration, in the order in which they run."""

from dataclasses import dataclass, replace
from pathlib import Path

from prefect import task

from configs.settings import Settings
from cppcoad.evaluation.figures import Backtest
from cppcoad.log import log
from cppcoad.model import cross_scores, fitting
from cppcoad.model.cross_scores import Refit
from cppcoad.model.fitting import FitPlan, TrainingConfig
from cppcoad.model.model import ContextModel
from cppcoad.model.split import ContextRows
from cppcoad.rows.contexts import POOLED
from cppcoad.scoring.protocols import Scorer
from data_checks.missingness import CheckReport
from tasks import artifacts
from tasks.base.execution.executor import Executor
from tasks.base.inputs import Inputs
from tasks.base.links import version_url
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import RegisteredModel
from tasks.models import registration
from tasks.models.history import reading as histories
from tasks.models.history.reading import History
from tasks.models.loading import load_table_version
from tasks.models.mlflow.runs import training as run_log
from tasks.models.mlflow.runs.datasets import Context
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.protocol import Candidate
from tasks.models.series.training import SeriesCandidate, learn_history
from tasks.models.tables import learning
from tasks.models.tables import training as candidates
from tasks.models.tables.config import calibration_config, tree_jobs, with_jobs
from tasks.models.tables.training import TableCandidate
from tasks.models.tables.version import TableVersion
from tasks.options import RETRIED, UNCACHED
from tasks.stream.review.entry import enter_waiting_verdicts


@dataclass(frozen=True)
class FittedScorer:
    """Prefect cannot follow a None from task to task, so the scorer travels in this."""

    scorer: Scorer | None
    """None where the context borrows the pooled scorer."""


@task(name="read", task_run_name="read history", **UNCACHED)
def read_history(settings: Settings, inputs: Inputs, files: list[Path] | None = None) -> History:
    """The rows of `data.history`, or of these files, in time order."""
    return histories.read_history(settings, inputs, files)


@task(name="read verdicts", task_run_name="read verdicts", **RETRIED)
def read_verdicts(settings: Settings, ledger: Ledger, history: History, like: int | None = None) -> History:
    """The history with the ledger's verdicts and decided rows: all so far, or those that a version saw."""
    if like is None:
        enter_waiting_verdicts(settings, ledger)
    with ledger.reading() as view:
        if like is None:
            return learning.with_verdicts(settings, view, history, Inputs.of_settings(settings))
        return learning.as_seen_by(settings, view, history, load_table_version(settings, view, like))


@task(name="split", task_run_name="split", **UNCACHED)
def split(settings: Settings, ledger: Ledger, history: History, config: TrainingConfig) -> FitPlan:
    """Each row gets a role: score, twin, holdout or calibration."""
    log.info(f"Splitting and checking {len(history.table):,} rows")
    return FitPlan(candidates.split_by_role(settings, ledger, history), config)


@task(name="log inputs", task_run_name="log inputs", **RETRIED)
def log_inputs(settings: Settings, run: TrackedRun, history: History, context: Context) -> None:
    """The settings and the dataset go to the MLflow run."""
    run_log.log_inputs(settings, run, history, context)


@task(name="check", task_run_name="check history", **RETRIED)
def check_history(settings: Settings, run: TrackedRun, history: History, plan: FitPlan) -> CheckReport:
    """Great Expectations on the history. A failure that blocks ends the run."""
    return enforce_checks(settings, run, "history", candidates.check_history(settings, history, plan.split))


@task(name="fit scorer", task_run_name="fit scorer: {context.name}", **UNCACHED)
def fit_scorer(executor: Executor, plan: FitPlan, context: ContextRows) -> FittedScorer:
    """One context's anomaly score."""
    config, jobs = plan.config, tree_jobs(plan, context.key, executor.cores)
    return FittedScorer(executor.run(with_jobs, jobs, fitting.fit_scorer, context, config, shared=[config]))


@task(name="refit", task_run_name="refit without fold {fold}", **UNCACHED)
def refit(executor: Executor, plan: FitPlan, fold: int) -> Refit:
    """The scorers without one fold of the anomalies, so that the backtest can score those honestly."""
    config, split, jobs = plan.config, plan.split, tree_jobs(plan, POOLED, executor.cores)
    return executor.run(with_jobs, jobs, cross_scores.refit_without, split, config, fold, shared=[config, split])


@task(name="fit twin", task_run_name="fit twin: {context.name}", **UNCACHED)
def fit_twin(
    executor: Executor, context: ContextRows, own: FittedScorer, pooled: FittedScorer, config: TrainingConfig
) -> ContextModel:
    """One context's digital twin, and the scores of its draws."""
    return executor.run(fitting.fit_twin, context, own.scorer, pooled.scorer, config, shared=[pooled.scorer, config])


@task(name="assemble", task_run_name="assemble model", **UNCACHED)
def assemble(
    settings: Settings,
    history: History,
    plan: FitPlan,
    checks: CheckReport,
    twins: list[ContextModel],
    refits: list[Refit],
) -> TableCandidate:
    """One model from the contexts' fits."""
    model = cross_scores.cross_score(fitting.assemble(plan, twins), plan, refits)
    notes = candidates.notes_on(history, plan.split, Inputs.of_settings(settings))
    warnings = candidates.history_warnings(settings, history, plan.split)
    return TableCandidate(model, notes, "train", history, plan.split, checks, warnings)


@task(name="load champion", task_run_name="load champion", **RETRIED)
def load_champion(settings: Settings, ledger: Ledger) -> TableVersion:
    """The model that a calibration starts from."""
    with ledger.reading() as view:
        return load_table_version(settings, view, view.require_champion())


@task(name="split holdout", task_run_name="split", **UNCACHED)
def split_holdout(
    settings: Settings, ledger: Ledger, champion: TableVersion, history: History, whole: bool
) -> TableCandidate:
    """The champion, with the rows on which its trust is to be measured anew."""
    split = candidates.split_for_calibration(settings, ledger, history, champion.model, whole)
    model, checks = champion.model, CheckReport(())
    return TableCandidate(model, champion.notes, "calibrate", history, split, checks, [], champion.trimmed_keys)


@task(name="clean pool", task_run_name="clean pool", **UNCACHED)
def clean_pool(candidate: TableCandidate) -> TableCandidate:
    """Calibration and holdout rows are set aside as far as verdicts show them to be anomalies."""
    return candidates.with_clean_pool(candidate)


@task(name="calibrate gamma", task_run_name="calibrate gamma", **RETRIED)
def calibrate_gamma(settings: Settings, run: TrackedRun, candidate: TableCandidate) -> TableCandidate:
    """How far each twin is trusted (γ), from how its draws match the holdout, which is checked first."""
    config = calibration_config(settings)
    held = candidate.split.holdout(config.holdout_limit)
    log.info(f"Measuring the twins' trust on {len(held):,} holdout rows")
    with run.child("gamma", "calibration") as child:
        checks = enforce_checks(settings, child, "holdout", candidates.check_holdout(settings, candidate, held))
        model = fitting.calibrate(candidate.model, candidate.split, config)
        run_log.log_trust(child, model)
    if candidate.origin == "calibrate":
        return replace(candidate, model=model, checks=checks)
    return replace(candidate, model=model, warnings=candidate.warnings + fitting.constant_score_warnings(model))


@task(name="learn pasts", task_run_name="learn pasts", **UNCACHED)
def learn_pasts(settings: Settings, history: History) -> SeriesCandidate:
    """For series, in place of the fits above: each entity's levels, patterns and calibration at the history's end."""
    log.info(f"Following {len(history.table):,} rows in time order")
    return learn_history(settings, history)


@task(name="check series", task_run_name="check history", **RETRIED)
def check_series(settings: Settings, run: TrackedRun, candidate: SeriesCandidate) -> SeriesCandidate:
    """Great Expectations on the history. A failure that blocks ends the run."""
    return replace(candidate, checks=enforce_checks(settings, run, "history", candidate.check(settings)))


@task(name="backtest", task_run_name="backtest", **UNCACHED)
def backtest(settings: Settings, candidate: Candidate) -> Backtest:
    """Anomalies caught and false alarms, on rows that the model has not seen."""
    log.info("Backtesting the model on rows that it has not seen, and registering it")
    return candidate.backtest(settings)


@task(name="register", task_run_name="register", **RETRIED)
def register(
    settings: Settings, ledger: Ledger, run: TrackedRun, candidate: Candidate, figures: Backtest
) -> RegisteredModel:
    """A new version in MLflow and in the ledger. MLflow is reached only before the commit, so a retry is safe."""
    return registration.register(settings, ledger, run, candidate, figures)


@task(name="log results", task_run_name="log results", **RETRIED)
def log_results(settings: Settings, run: TrackedRun, version: RegisteredModel) -> None:
    """The version's figures go to its MLflow run, and its table of contexts to Prefect."""
    run_log.log_version(run, version)
    artifacts.mlflow_link(settings.stream, "model version", version_url(settings, version["version"], run.tracker.name))
    if version["contexts"]:
        artifacts.contexts_table(settings.stream, version)


def enforce_checks(settings: Settings, run: TrackedRun, rows_checked: str, checks: CheckReport) -> CheckReport:
    """The results go to MLflow and to Prefect, also those that then end the run."""
    run_log.log_checks(run, rows_checked, checks)
    artifacts.checks_table(settings.stream, rows_checked, checks)
    candidates.require_passed(settings, checks)
    return checks
