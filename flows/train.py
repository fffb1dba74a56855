"""Training: read, split, check, fit a scorer and a twin for each context, calibrate γ, backtest, register.

Series have a shorter one: read, learn the pasts, check, backtest, register.
"""

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.log import log
from cppcoad.model.cross_scores import Refit, folds_to_refit
from cppcoad.model.fitting import FitPlan
from cppcoad.model.model import ContextModel
from data_checks.missingness import CheckReport
from flows.common.publishing import Publisher
from flows.common.runs import run_name
from flows.common.task_pool import opaque, task_pool
from tasks import train
from tasks.base.inputs import Inputs
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import RegisteredModel
from tasks.models.kinds import kind_of_settings
from tasks.models.mlflow.connection.ownership import ensure_project_id
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.protocol import Candidate
from tasks.models.series.kind import SERIES
from tasks.models.tables.config import fit_threads, training_config
from tasks.track import mlflow_run


@flow(name="cppcoad-train", flow_run_name=run_name("train"), persist_result=False, retries=0)
def train_flow(config: str, verdicts_of: int | None = None) -> RegisteredModel:
    """Fit a model on the stream's history and register it.

    The new version is the challenger, or the champion if it is sound and the stream has none.

    Args:
        config: The path of the settings file.
        verdicts_of: Learn only from the verdicts that this version saw, so as to rebuild it.

    Returns:
        The version's record, as `cppcoad train --json` prints it.

    Raises:
        InputError: The settings or the history cannot be used, or a data check blocks training.
        CppcoadError: The ledger, MLflow or the Dask cluster cannot be reached.
    """
    settings = load_settings(config)
    ledger = Ledger(settings)
    is_series = kind_of_settings(settings) is SERIES
    version = _train_series(settings, ledger) if is_series else _train_table(settings, ledger, verdicts_of)
    Publisher(settings, ledger).finish(after=version)
    return version


def _train_table(settings: Settings, ledger: Ledger, verdicts_of: int | None) -> RegisteredModel:
    training = training_config(settings)
    history = train.read_history(settings, Inputs.of_settings(settings))
    if settings.learns or verdicts_of:
        history = train.read_verdicts(settings, ledger, opaque(history), verdicts_of)
    plan = train.split(settings, ledger, opaque(history), opaque(training))
    ensure_project_id(ledger)
    with mlflow_run(settings, "train", "training") as run:
        train.log_inputs(settings, run, opaque(history), "training")
        checks = train.check_history(settings, run, opaque(history), plan)
        twins, refits = _fit(settings, plan, checks)
        candidate = train.assemble(settings, opaque(history), plan, opaque(checks), twins, refits)
        candidate = train.clean_pool(opaque(candidate)) if history.review else candidate
        candidate = train.calibrate_gamma(settings, run, opaque(candidate))
        return register(settings, ledger, run, candidate)


def _train_series(settings: Settings, ledger: Ledger) -> RegisteredModel:
    history = train.read_history(settings, SERIES.inputs(settings))
    candidate = train.learn_pasts(settings, opaque(history))
    ensure_project_id(ledger)
    with mlflow_run(settings, "train", "training") as run:
        train.log_inputs(settings, run, opaque(history), "training")
        return register(settings, ledger, run, train.check_series(settings, run, opaque(candidate)))


def register(settings: Settings, ledger: Ledger, run: TrackedRun, candidate: Candidate) -> RegisteredModel:
    """The last steps of every training and calibration."""
    backtest = train.backtest(settings, opaque(candidate))
    version = train.register(settings, ledger, run, opaque(candidate), opaque(backtest))
    train.log_results(settings, run, opaque(version))
    return version


def _fit(settings: Settings, plan: FitPlan, checks: CheckReport) -> tuple[list[ContextModel], list[Refit]]:
    contexts = list(plan.contexts.values())
    log.info(f"Fitting scorers and twins for {max(1, len(contexts) - 1):,} context(s)")
    with task_pool(settings, fit_threads(plan)) as pool:
        scorers = pool.map(train.fit_scorer, [(plan, context) for context in contexts], after=checks)
        refits = pool.map(train.refit, [(plan, fold) for fold in folds_to_refit(plan)], after=checks)
        pooled, *_ = own = list(scorers)
        twins = pool.map(train.fit_twin, [(rows, own[n], pooled, plan.config) for n, rows in enumerate(contexts)])
        return list(map(opaque, twins)), list(map(opaque, refits))
