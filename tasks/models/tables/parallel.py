"""How the fits of a plan share this machine's cores. The model is the same however they do."""

from collections.abc import Callable
from contextlib import nullcontext
from math import ceil
from typing import Any, TypeVar

import joblib

from cppcoad.model.fitting import FitPlan
from cppcoad.rows.contexts import POOLED
from cppcoad.scoring.adapters import SHIPPED
from cppcoad.scoring.twins import MixtureTwin, TableTwin

Result = TypeVar("Result")
_LEAST_ROWS_FOR_JOBS = 20_000


def fit_threads(plan: FitPlan) -> int:
    """A user's scorer or twin may share a connection, or draw from a global generator."""
    is_ours = type(plan.config.scorer) in SHIPPED.values() and type(plan.config.twin) in {MixtureTwin, TableTwin}
    return joblib.cpu_count() if is_ours else 1


def tree_jobs(plan: FitPlan, key: str, cores: int) -> int:
    """A large context's forest gets cores by its share of the rows, or its fit would outlast all the others."""
    rows = len(plan.contexts[key].score_rows)
    return ceil(cores * rows / len(plan.contexts[POOLED].score_rows)) if rows >= _LEAST_ROWS_FOR_JOBS else 1


def with_jobs(jobs: int, fit: Callable[..., Result], *arguments: Any) -> Result:
    """`fit(*arguments)`, in which a forest grows this many trees at once."""
    with joblib.parallel_config("threading", n_jobs=jobs) if jobs > 1 else nullcontext():
        return fit(*arguments)
