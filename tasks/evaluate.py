"""The tasks of an experiment."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from prefect import task

from configs.settings import Settings
from tasks import artifacts
from tasks.base.execution.executor import Executor
from tasks.experiments import presets, record, series_study
from tasks.experiments import request as requests
from tasks.experiments import summary as summaries
from tasks.experiments.request import Request
from tasks.experiments.results import SeriesResults
from tasks.experiments.series_study import SeriesStudy
from tasks.experiments.splits import Outcome
from tasks.experiments.study import Study
from tasks.experiments.summary import Summary
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.options import RETRIED, UNCACHED


@task(name="plan study", task_run_name="plan study", **UNCACHED)
def plan_study(request: Request) -> tuple[Settings, Study | SeriesStudy]:
    """The settings, the rows, and the methods to compare."""
    return requests.prepare(request)


@task(name="run split", task_run_name="split {number}", **UNCACHED)
def run_split(executor: Executor, run: Callable[[Study, int], Outcome], study: Study, number: int) -> Outcome:
    """One random split, counted from 1: the models are fitted once, and every method decides the same stream."""
    return executor.run(run, study, number - 1, shared=[study])


@task(name="summarise", task_run_name="summarise", **UNCACHED)
def summarise(study: Study, outcomes: list[Outcome]) -> Summary:
    """Means over the splits, with their standard errors."""
    return summaries.summarise(study, outcomes)


@task(name="compare presets", task_run_name="compare presets", **UNCACHED)
def compare_presets(summary: Summary) -> Summary:
    """Each preset with its own model, on the same rows."""
    return replace(summary, presets=presets.compare_presets(summary.study))


@task(name="write results", task_run_name="write results", **UNCACHED)
def write_results(settings: Settings, summary: Summary, folder: Path) -> list[Path]:
    """The table, the curves and the figures, as files."""
    artifacts.methods_table(settings.stream, summary)
    return record.write_results(summary, folder)


@task(name="log evaluation", task_run_name="log results", **RETRIED)
def log_results(run: TrackedRun, summary: Summary, files: list[Path]) -> None:
    """The dataset, the figures and the files go to the MLflow run."""
    record.track_results(run, summary, files)


@task(name="compare margins", task_run_name="compare margins", **UNCACHED)
def compare_margins(settings: Settings, study: SeriesStudy) -> SeriesResults:
    """The history of series in time order, once for each margin."""
    return series_study.compare_margins(settings, study)


@task(name="record margins", task_run_name="log results", **RETRIED)
def record_margins(run: TrackedRun, study: SeriesStudy, results: SeriesResults, folder: Path) -> Path:
    """The figures go to a file, and with the dataset to the MLflow run."""
    return series_study.record_margins(run, study, results, folder)
