"""How the fits of a plan share this machine's cores. The model is the same however they do."""

from collections.abc import Callable
from typing import Any, TypeVar

import joblib

from cppcoad.model.fitting import FitPlan, TrainingConfig
from cppcoad.scoring.adapters import SHIPPED
from cppcoad.scoring.twins import MixtureTwin, TableTwin

Result = TypeVar("Result")
_LEAST_ROWS_FOR_TREES = 20_000


def fit_threads(plan: FitPlan) -> int:
    return joblib.cpu_count() if _is_thread_safe(plan.config) else 1


def with_cores(fit: Callable[..., Result], rows: int, config: TrainingConfig, *arguments: Any) -> Result:
    """`fit(*arguments)`. A large forest grows its trees side by side, or its fit would outlast all the others."""
    jobs = joblib.cpu_count() if rows >= _LEAST_ROWS_FOR_TREES and _is_thread_safe(config) else 1
    if jobs == 1:
        return fit(*arguments)
    with joblib.parallel_config("threading", n_jobs=jobs):
        return fit(*arguments)


def _is_thread_safe(config: TrainingConfig) -> bool:
    """A user's scorer or twin may share a connection, or draw from a global generator."""
    return type(config.scorer) in SHIPPED.values() and type(config.twin) in {MixtureTwin, TableTwin}
