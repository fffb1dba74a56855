"""The flow behind `evaluate` and `reproduce`: repeated random splits, one table, and its figures."""

from prefect import flow
from prefect.runtime import flow_run

from configs.settings import Settings
from cppcoad.log import log
from flows.common.runs import in_stream
from flows.common.task_pool import opaque, task_pool
from tasks import evaluate as evaluation
from tasks.experiments.processes import split_runner
from tasks.experiments.request import Request, results_folder
from tasks.experiments.results import Evaluation, SeriesEvaluation
from tasks.experiments.series_study import SeriesStudy
from tasks.experiments.splits import Outcome
from tasks.experiments.study import Study
from tasks.track import mlflow_run

_SPLITS_BETWEEN_LINES = 10


def _run_name() -> str:
    request = Request.model_validate(flow_run.parameters["request"])
    return f"reproduce {request.name}" if request.name else in_stream(request.config, "evaluate")


@flow(name="evaluate", flow_run_name=_run_name, persist_result=False, retries=0)
def evaluate(request: Request) -> Evaluation | SeriesEvaluation:
    """Compare the methods on labelled rows, or margins on series. It returns what `cppcoad evaluate --json` prints."""
    settings, study = evaluation.plan_study(request)
    if isinstance(study, SeriesStudy):
        return _evaluate_series(request, settings, study)
    with mlflow_run(settings, request.name or "evaluate", "evaluation") as run:
        summary = evaluation.summarise(opaque(study), _run_splits(settings, study, request.workers))
        if request.name is None:
            summary = evaluation.compare_presets(opaque(summary))
        folder = results_folder(request, settings, run.run.id)
        files = evaluation.write_results(settings, opaque(summary), folder)
        evaluation.log_results(run, opaque(summary), files)
    names = [file.name for file in files]
    return {**summary.as_json(), "folder": str(folder), "files": names, "mlflow_run": run.run.id}


def _evaluate_series(request: Request, settings: Settings, study: SeriesStudy) -> SeriesEvaluation:
    with mlflow_run(settings, "evaluate", "evaluation") as run:
        results = evaluation.compare_margins(settings, opaque(study))
        folder = results_folder(request, settings, run.run.id)
        file = evaluation.record_margins(run, opaque(study), opaque(results), folder)
    return {**results, "folder": str(folder), "files": [file.name], "mlflow_run": run.run.id}


def _run_splits(settings: Settings, study: Study, processes: int) -> list[Outcome]:
    log.info("Splitting %s rows %s times", f"{len(study.dataset):,}", f"{study.runs:,}")
    outcomes: list[Outcome] = []
    with task_pool(settings) as pool, split_runner(settings, study, processes) as runner:
        between_lines = max(_SPLITS_BETWEEN_LINES, study.runs // 5)
        for outcome in pool.map(evaluation.run_split, [(runner, study, n + 1) for n in range(study.runs)]):
            outcomes.append(opaque(outcome))
            if len(outcomes) % between_lines == 0 and len(outcomes) < study.runs:
                log.info("%d of %d splits done", len(outcomes), study.runs)
    return outcomes
