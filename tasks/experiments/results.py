"""An experiment's results as plain values: what `results.json` holds, and the command prints."""

from typing import Any, TypedDict

from cppcoad.evaluation.figures import SeriesMetrics

Estimates = dict[str, Any]
"""Each figure by name, and its standard error under `<name>_se`. None where there is nothing to estimate from."""

# `lambda` is a keyword, so it cannot be declared in a class.
PointValues = TypedDict("PointValues", {"score": str, "lambda": float, "alpha": float, "delta": float})


class PointResults(PointValues):
    trust: dict[str, float]
    methods: dict[str, Estimates]


class Results(PointResults):
    """The main point's results stand at the top, and every point's under `grid`."""

    title: str
    runs: int
    steps: int
    seed: int
    rows: int
    anomaly_rate: float
    pool_rows: dict[str, float]
    rule: str
    presets: dict[str, Estimates]
    varied: list[str]
    grid: list[PointResults]


class MarginResults(SeriesMetrics):
    margin: float


class SeriesResults(TypedDict):
    title: str
    rows: int
    planted_anomalies: bool
    margin: float
    margins: list[MarginResults]


class Filed(TypedDict):
    folder: str
    files: list[str]
    mlflow_run: str


class Evaluation(Results, Filed):
    pass


class SeriesEvaluation(SeriesResults, Filed):
    pass
