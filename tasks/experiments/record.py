"""Keeping a study's results: in a folder, and in MLflow."""

import json
import time
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from cppcoad.rows.roles import content_hashes
from tasks.experiments.figures import describe, draw_figures
from tasks.experiments.study import Point
from tasks.experiments.summary import Summary
from tasks.models.mlflow.runs.datasets import log_dataset
from tasks.models.mlflow.runs.tracker import Run, TrackedRun

_MOST_CURVE_POINTS = 100


def write_results(summary: Summary, folder: Path) -> list[Path]:
    files = [folder / "results.json", folder / "curves.csv"]
    files[0].write_text(json.dumps(summary.as_json(), indent=2, allow_nan=False) + "\n")
    _curves_table(summary).to_csv(files[1], index=False)
    for name, figure in draw_figures(summary):
        figure.savefig(folder / name)
        files.append(folder / name)
    return files


def track_results(tracked: TrackedRun, summary: Summary, files: list[Path]) -> None:
    """The run holds the dataset, the files and the main point; in a grid, each point has a child run too."""
    data = summary.study.dataset
    fingerprint = sha256(content_hashes(data.frame, data.inputs.kinds, None).tobytes()).hexdigest()
    with tracked.writing() as run:
        log_dataset(run, data.name, data.frame, files=data.files, fingerprint=fingerprint, context="evaluation")
        for file in files:
            run.file(file)
        _track_point(run, summary, summary.study.main)
        for preset, figures in summary.presets.items():
            run.metrics({f"preset/{preset}/{name}": value for name, value in figures.items()})
    for point in summary.points if summary.varied else ():
        with tracked.child(describe(point, summary.varied), "evaluation-point") as child:
            _track_point(child.run, summary, point)


def _track_point(run: Run, summary: Summary, point: Point) -> None:
    study, methods = summary.study, summary.points[point]
    policy = max(study.policies[point].values(), key=lambda each: each.method_spec.online_rule)
    run.params(
        dict(point.values())
        | {"runs": study.runs, "steps": study.steps, "seed": study.seed, "rows": len(study.dataset)}
        | {name: getattr(policy, name) for name in ("eta", "zeta", "ties", "rule", "mode", "size")}
        | {f"{name}/guarantee": method.numbers["guarantee"] for name, method in methods.items()}
    )
    run.metrics(
        {
            f"{name}/{key}": value
            for name, method in methods.items()
            for key, value in method.numbers.items()
            if key != "guarantee"
        }
    )
    # MLflow stores a point slowly, and curves.csv has them all.
    steps, now = range(study.steps, 0, -study.steps // _MOST_CURVE_POINTS), int(time.time() * 1000)
    run.points(
        (f"{name}/{curve}_curve", mean[step - 1], step, now)
        for name, method in methods.items()
        for curve, (mean, _) in method.curves.items()
        for step in reversed(steps)
    )


def _curves_table(summary: Summary) -> pd.DataFrame:
    tables, steps = [], range(1, summary.study.steps + 1)
    for point, methods in summary.points.items():
        for name, method in methods.items():
            columns: dict[str, Any] = {**point.values(), "method": name, "step": steps}
            for curve, (mean, error) in method.curves.items():
                columns |= {curve: mean, f"{curve}_se": error}
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables)
