"""A version of a model of a table, and what it has of the pool."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from configs.settings import Settings
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import first_unused
from tasks.ledger.ledger import View
from tasks.ledger.pool import count_from
from tasks.ledger.records.models import Cleaning, ModelRecord
from tasks.ledger.records.stream import PoolStatus
from tasks.models.protocol import Version
from tasks.sources.registry import fills_on_demand

if TYPE_CHECKING:
    from cppcoad.model.model import Model


@dataclass(frozen=True)
class TableVersion(Version[Any]):
    model: "Model"
    trimmed_keys: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """The keys of the calibration rows that verdicts showed, or suggested, to be anomalies."""

    def excludes(self, keys: np.ndarray) -> np.ndarray:
        """For each row key, whether that row may not calibrate this version, though the pool may hold it."""
        return self.model.learnt_from(keys) | np.isin(keys, self.trimmed_keys)

    def guarantee(self, policy: Policy) -> str:
        return guarantee_of(policy, self.notes.get("cleaning"))


def guarantee_of(policy: Policy, cleaning: Cleaning | None) -> str:
    """The proof needs calibration rows that were not chosen by their scores, and a cleaned pool's were."""
    return "empirical" if cleaning and policy.guarantee == "proved" else policy.guarantee


def pool_status(settings: Settings, view: View, model: ModelRecord) -> dict[str, PoolStatus]:
    """By context key, for the model that this ledger record describes."""
    state, policy = view.state, settings.policy()
    can_run_out = policy.mode == "fresh" and policy.method_spec.uses_pool and not fills_on_demand(settings)
    counts, cursors = (by.get(model["signature"], {}) for by in (state.pool_counts, state.pool_cursors))
    own = [key for key in {**model["names"], **counts} if key != POOLED] if policy.method_spec.per_context else []
    statuses: dict[str, PoolStatus] = {}
    for key in own or [POOLED]:
        usable, lasts = counts.get(key, 0) - model.get("passed_over", {}).get(key, 0), None
        if policy.mode == "fresh":
            usable = count_from(view, model["signature"], key, first_unused(cursors, key))
            if spent := state.fresh_spent.get(key):
                lasts = usable * state.fresh_steps // spent
        short = usable < policy.calibration_size or (lasts is not None and lasts < settings.alerts.low_pool_steps)
        statuses[key] = {
            "context": model["names"].get(key, key),
            "calibration_rows": usable,
            "lasts_rows": lasts,
            "low": short and can_run_out,
        }
    return statuses
