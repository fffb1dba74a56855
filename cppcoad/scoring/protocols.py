"""What the detector asks of a scorer and of a twin."""

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cppcoad.rows.features import Rows


@runtime_checkable
class Scorer(Protocol):
    """What a scorer of your own must offer. Pass one as `Detector(score=...)`.

    A scorer gives each row a number that is higher for anomalies. A row's score must not depend on the rows that
    come with it.
    """

    @property
    def needs_anomalies(self) -> bool:
        """Whether `fit` learns from labelled anomalies. If not, it is given nominal rows only."""

    def fit(self, rows: Rows, is_anomaly: np.ndarray, seed: int) -> "Scorer":
        """Fit a new scorer, and leave this one unchanged: it is called again for each context.

        Args:
            rows: The training rows of one context, or of all contexts together.
            is_anomaly: A boolean for each row. All are false unless `needs_anomalies` is true.
            seed: The seed for any random choices.

        Returns:
            The fitted scorer.
        """

    def anomaly_score(self, rows: Rows) -> np.ndarray:
        """Score rows.

        Args:
            rows: The rows to score.

        Returns:
            One float for each row, higher for anomalies.
        """


@runtime_checkable
class Twin(Protocol):
    """What a digital twin of your own must offer. Pass one as `Detector(twin=...)`.

    A twin generates synthetic nominal rows, so that fewer real ones are read. A poor twin costs real data or missed
    anomalies, but never the guarantee on false alarms.
    """

    def draw(self, nominal: Rows, context: str | None, count: int, rng: np.random.Generator) -> Rows | pd.DataFrame:
        """Generate synthetic nominal rows. It is called during `Detector.fit`, and not while rows are decided.

        Args:
            nominal: Real nominal rows of the context, to imitate.
            context: The context's name, or `None` for all contexts together.
            count: How many rows to generate.
            rng: The generator for all random draws.

        Returns:
            The rows, with a column for each feature.
        """
