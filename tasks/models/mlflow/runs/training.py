"""What a training or calibration run leaves in MLflow."""

import warnings

import numpy as np
from matplotlib.figure import Figure

from configs.loading import without_secrets
from configs.settings import Settings, is_url
from cppcoad.model.model import Model
from cppcoad.model.trust import holdout_proxies
from data_checks.missingness import CheckReport
from tasks.base.links import slug
from tasks.ledger.records.models import ModelRecord
from tasks.models.history.reading import History
from tasks.models.mlflow.runs.datasets import Context, log_dataset
from tasks.models.mlflow.runs.tracker import TrackedRun
from tasks.models.mlflow.runs.validations import log_validations

_CONTEXT_METRICS = ("rows", "calibration_rows", "twin_gap", "twin_trust", "query_rate", "rows_lacking")
_MOST_LINES = 10


def log_inputs(settings: Settings, tracked: TrackedRun, history: History, context: Context) -> None:
    """Only these sections are logged: the others may name servers and secrets."""
    sections = settings.model_dump(include={"data", "model", "detection", "series", "calibration", "missing", "review"})
    flat = {f"{section}.{name}": value for section, values in sections.items() for name, value in values.items()}
    flat |= {name: without_secrets(flat[name]) for name in ("data.history", "model.twin") if is_url(flat[name] or "")}
    frame, files, fingerprint = history.table.frame, history.files, history.fingerprint
    with tracked.writing() as run:
        run.params({**flat, "seed": settings.seed, "data.fingerprint": fingerprint, "data.rows": len(frame)})
        log_dataset(run, history.name, frame, files=files, fingerprint=fingerprint, context=context)


def log_checks(tracked: TrackedRun, name: str, checks: CheckReport) -> None:
    with tracked.writing() as run:
        run.json("checks.json", checks.to_json())
        run.metrics({f"check/{check.name}": check.passed for check in checks.checks})
        log_validations(run, name, checks)


def log_trust(tracked: TrackedRun, model: Model) -> None:
    """D and γ for each context, and the screen's weight beside them."""
    contexts = {slug(each.name): each for each in model.context_models.values()}
    with tracked.writing() as run:
        for name, field in {"D": "gap", "gamma": "gamma", "screen_weight": "twin_rows"}.items():
            run.metrics({f"{name}/{key}": getattr(each.trust, field) for key, each in contexts.items()})
        run.json("contexts.json", {key: each.name for key, each in contexts.items()})
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # A name may lack glyphs.
            run.figure("proxy_p_values.png", trust_figure(model))


def log_version(tracked: TrackedRun, version: ModelRecord) -> None:
    """The backtest's metrics keep the prefix `trial/`, which users' charts and searches name."""
    contexts, backtest = {slug(row["context"]): dict(row) for row in version["contexts"]}, version["trial"]
    metrics = {f"{name}/{key}": row[name] for key, row in contexts.items() for name in _CONTEXT_METRICS}
    for method, figures in (backtest["methods"] | backtest.get("presets", {})).items():
        metrics |= {f"trial/{method}/{name}": value for name, value in figures.items()}
    metrics |= {f"trial/series/{name}": value for name, value in backtest.get("series", {}).items()}
    if forecast := backtest.get("forecast"):
        metrics |= {f"forecast/{name}": value for name, value in forecast.items()}
    metrics |= {f"verdicts/{name}": value for name, value in version.get("verdicts", {}).items()}
    metrics |= {f"cleaning/{name}": value for name, value in version.get("cleaning", {}).items()}
    with tracked.writing() as run:
        run.metrics({name: value for name, value in metrics.items() if isinstance(value, int | float)})
        run.json("contexts.json", contexts)


def trust_figure(model: Model) -> Figure:
    """Of many contexts, those whose twins are worst."""
    measured = [each for each in model.context_models.values() if len(each.trust.holdout)]
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.4", linestyle="--", label="uniform: a faithful twin")
    for each in sorted(measured, key=lambda each: -each.trust.gap)[:_MOST_LINES]:
        proxies = holdout_proxies(each.trust.twin_scores, each.trust.holdout)
        label = f"\u200b{each.name[:30]}: D {each.trust.gap:.2f}, trust {each.trust.gamma:.2f}"
        axes.step([0, *proxies, 1], [*np.linspace(0, 1, len(proxies) + 1), 1], where="post", label=label)
    axes.set(
        xlabel="proxy p-value",
        ylabel="share of nominal holdout rows at or below it",
        xlim=(0, 1),
        ylim=(0, 1.01),
    )
    axes.set_title("Above the diagonal, the twin finds real rows odder than they are", fontsize="medium")
    for text in figure.legend(loc="outside right upper", fontsize="small").get_texts():
        text.set_parse_math(False)
    return figure
