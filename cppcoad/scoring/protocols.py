"""What the detector asks of a scorer and of a twin."""

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cppcoad.rows.features import Rows


@runtime_checkable
class Scorer(Protocol):
    """Gives each row a score that is higher for anomalies, whatever other rows come with it."""

    @property
    def needs_anomalies(self) -> bool:
        """Whether `fit` learns from labelled anomalies. If not, it is given nominal rows only."""

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "Scorer":
        """A fitted scorer. This one stays as it is, since it is fitted again for each context."""

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        """One float a row."""


@runtime_checkable
class Twin(Protocol):
    """Makes up nominal rows. A poor twin costs real data or power, never the guarantee."""

    def draw(self, nominal: Rows, context: str | None, count: int, rng: np.random.Generator) -> Rows | pd.DataFrame:
        """`count` rows like `nominal`, which are real rows of `context` (None: of all contexts)."""
