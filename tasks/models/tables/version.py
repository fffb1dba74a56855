"""A version of a model of a table, and what it makes of the pool."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cppcoad.stream.policy import Policy
from tasks.ledger.records.models import Cleaning
from tasks.models.protocol import Version

if TYPE_CHECKING:
    from cppcoad.model.model import Model


@dataclass(frozen=True)
class TableVersion(Version[Any]):
    model: "Model"
    trimmed_keys: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """The keys of the calibration rows that verdicts showed, or suggested, to be anomalies."""

    def passes_over(self, keys: np.ndarray) -> np.ndarray:
        """For each row key, whether that row may not calibrate this version, though the pool may hold it."""
        return self.model.learnt_from(keys) | np.isin(keys, self.trimmed_keys)

    def guarantee(self, policy: Policy) -> str:
        return guarantee_of(policy, self.notes.get("cleaning"))


def guarantee_of(policy: Policy, cleaning: Cleaning | None) -> str:
    """The proof needs calibration rows that were not chosen by their scores, and a cleaned pool's were."""
    return "empirical" if cleaning and policy.guarantee == "proved" else policy.guarantee
