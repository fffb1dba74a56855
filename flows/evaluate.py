"""The flow behind `evaluate` and `reproduce`: repeated random splits, one table, and its figures."""

import logging
from dataclasses import replace
from typing import Any

from prefect import flow

from configs.settings import Settings
from flows.runtime.steps import step, workers_of
from tasks.experiments.presets import compare_presets
from tasks.experiments.processes import split_work
from tasks.experiments.record import track_results, write_results
from tasks.experiments.request import Request, prepare, results_folder
from tasks.experiments.splits import Outcome
from tasks.experiments.study import Study
from tasks.experiments.summary import summarise
from tasks.tracking.tracker import Tracker

log = logging.getLogger("cppcoad")

_SPLITS_BETWEEN_LINES = 10


@flow(name="evaluate", persist_result=False)
def evaluate(request: Request) -> dict[str, Any]:
    settings, study = step("read the data", prepare, request)
    tracker = Tracker(settings)
    with tracker.run(request.name or "evaluate", "evaluation") as run:
        summary = step("summarise", summarise, study, _run_splits(settings, study, request.workers))
        if request.name is None:
            summary = replace(summary, presets=step("compare the presets", compare_presets, study))
        folder = results_folder(request, settings, run.id)
        files = step("write the results", write_results, summary, folder)
        step("log to MLflow", track_results, tracker, run, summary, files)
    places = {"folder": str(folder), "files": [file.name for file in files], "mlflow_run": run.id}
    return summary.as_json() | places


def _run_splits(settings: Settings, study: Study, processes: int) -> list[Outcome]:
    log.info("Splitting %s rows %s times", f"{len(study.dataset):,}", f"{study.runs:,}")
    outcomes: list[Outcome] = []
    with workers_of(settings) as workers, split_work(settings, study, processes) as work:
        # A cluster gets all splits at once; pausing for a progress line would leave it idle.
        at_once = study.runs if workers.remote else max(_SPLITS_BETWEEN_LINES, study.runs // 5)
        for start in range(0, study.runs, at_once):
            pieces = enumerate(work[start : start + at_once], start + 1)
            outcomes += workers.run({f"split {number}": piece for number, piece in pieces})
            if len(outcomes) < study.runs:
                log.info("%d of %d splits done", len(outcomes), study.runs)
    return outcomes
