"""From the `model` settings to a scorer and a twin, and to how their fits share this machine's cores."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from math import ceil
from typing import Any, TypeVar

import joblib

from configs.settings import Settings, is_url
from cppcoad.errors import InputError, suggest
from cppcoad.model.fitting import FitPlan, TrainingConfig
from cppcoad.rows.contexts import POOLED
from cppcoad.scoring.adapters import BY_LABELS, SHIPPED, as_scorer
from cppcoad.scoring.protocols import Scorer, Twin
from cppcoad.scoring.twins import MixtureTwin, TableTwin, as_twin
from data_checks.reading import Table, read_table
from tasks.base.inputs import Inputs, read_options
from tasks.base.locations import mirrored
from tasks.base.user_code import import_object, is_import_path

_HOLDOUT_LIMIT = 5000
"""A twin is trusted for how it matches the stream now, so only a context's newest holdout rows count."""
Result = TypeVar("Result")
_LEAST_ROWS_FOR_JOBS = 20_000


def calibration_config(settings: Settings) -> TrainingConfig:
    """All but the scorer and the twin, whose code and files a calibration does not need."""
    model = settings.model
    return TrainingConfig(
        trust_decay=model.trust_decay,
        max_trust=model.max_trust,
        seed=settings.seed,
        split=model.split,
        range_guard=model.range_guard,
        holdout_limit=_HOLDOUT_LIMIT,
    )


def training_config(settings: Settings) -> TrainingConfig:
    return replace(calibration_config(settings), scorer=_scorer(settings), twin=_twin(settings))


def _scorer(settings: Settings) -> Scorer | str:
    name, params = settings.model.score, settings.model.params
    score: Any = name
    if name in SHIPPED:
        score = SHIPPED[name]
    elif is_import_path(name) and not name.startswith("column:"):
        score = import_object(name, "model.score", settings)
    elif name not in BY_LABELS and not name.startswith("column:"):
        known = [*BY_LABELS, *SHIPPED]
        raise InputError(
            f"Setting model.score must be {', '.join(known)}, column:NAME or an import path; "
            f"got '{name}'.{suggest(name, known)}"
        )
    if isinstance(score, type):
        try:
            score = score(**params)
        except (TypeError, ValueError) as error:
            raise InputError(f"Setting model.params does not suit {name}: {error}.") from error
    elif params:
        raise InputError(f"Setting model.params needs model.score to name a class, which '{name}' is not.")
    try:
        return name if name in BY_LABELS else as_scorer(score, settings.model.polarity)
    except InputError as error:
        raise InputError(f"Settings model.score and model.polarity: {error}") from error


def _twin(settings: Settings) -> Twin:
    name, inputs = settings.model.twin, Inputs.of_settings(settings)
    if name == "gmm":
        return MixtureTwin(settings.model.twin_components)
    if is_url(name) or settings.path(name).exists():
        layout = inputs.layout(settings, "id", "time", "label")
        files = mirrored(settings, name, "model.twin") if is_url(name) else [settings.path(name)]
        table = Table.concat(read_table(file, layout, read_options(settings)) for file in files)
        return as_twin(table.frame if table.labels is None else table.frame[table.labels != 1], inputs.context_spec)
    if ":" not in name:
        raise InputError(f"Setting model.twin must be gmm, a file that exists, or module:name; got '{name}'.")
    twin = import_object(name, "model.twin", settings)
    return as_twin(twin() if isinstance(twin, type) else twin, inputs.context_spec)


def fit_threads(plan: FitPlan) -> int:
    """A user's scorer or twin may share a connection, or draw from a global generator."""
    is_ours = type(plan.config.scorer) in SHIPPED.values() and type(plan.config.twin) in {MixtureTwin, TableTwin}
    return joblib.cpu_count() if is_ours else 1


def tree_jobs(plan: FitPlan, key: str, cores: int) -> int:
    """A large context's forest gets cores by its share of the rows, or its fit would outlast all the others."""
    rows = len(plan.contexts[key].score_rows)
    return ceil(cores * rows / len(plan.contexts[POOLED].score_rows)) if rows >= _LEAST_ROWS_FOR_JOBS else 1


def with_jobs(jobs: int, fit: Callable[..., Result], *arguments: Any) -> Result:
    """`fit(*arguments)`, in which a forest grows this many trees at once. The model is the same for any number."""
    with joblib.parallel_config("threading", n_jobs=jobs) if jobs > 1 else nullcontext():
        return fit(*arguments)
