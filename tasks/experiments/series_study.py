"""`evaluate` on series: the history in time order, under the settings' margin and a few others."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from configs.settings import Settings
from cppcoad.series.model import SeriesModel
from tasks.experiments.results import SeriesResults
from tasks.models.history.reading import History, read_history
from tasks.models.mlflow.runs.datasets import log_dataset
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.series.inputs import SeriesInputs
from tasks.models.series.training import run_backtests, series_model

_MARGINS = (0.02, 0.04, 0.07, 0.12, 0.2, 0.4)


@dataclass(frozen=True)
class SeriesStudy:
    history: History
    model: SeriesModel


def plan_series_study(settings: Settings) -> SeriesStudy:
    history = read_history(settings, SeriesInputs.of_settings(settings))
    return SeriesStudy(history, series_model(settings, history))


def compare_margins(settings: Settings, study: SeriesStudy) -> SeriesResults:
    model, margins = study.model, sorted({*_MARGINS, study.model.spec.margin})
    variants = [replace(model, spec=replace(model.spec, margin=each)) for each in margins]
    planted, runs = run_backtests(settings, study.history, variants)
    return {
        "title": study.history.name,
        "rows": len(study.history.table),
        "planted_anomalies": planted,
        "margin": model.spec.margin,
        "margins": [{"margin": each, **metrics} for each, (metrics, _) in zip(margins, runs, strict=True)],
    }


def record_margins(tracked: TrackedRun, study: SeriesStudy, results: SeriesResults, folder: Path) -> Path:
    history, file = study.history, folder / "results.json"
    file.write_text(json.dumps(results, indent=2, allow_nan=False) + "\n")
    with tracked.writing() as run:
        frame, files, fingerprint = history.table.frame, history.files, history.fingerprint
        log_dataset(run, history.name, frame, files=files, fingerprint=fingerprint, context="evaluation")
        run.file(file)
        for row in results["margins"]:
            figures = {name: value for name, value in row.items() if isinstance(value, int | float)}
            run.metrics({f"margin_{row['margin']:g}/{name}": value for name, value in figures.items()})
    return file
