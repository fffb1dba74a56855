"""Labelled rows, and drawing a sample of them with a given share of anomalies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.base.inputs import Inputs


@dataclass(frozen=True)
class Dataset:
    frame: pd.DataFrame
    is_anomaly: np.ndarray
    inputs: Inputs
    source: Callable[[str | None, int, int], pd.DataFrame] | None = None
    """More nominal rows for `fresh` mode, as (context, count, start), where they can be generated."""
    name: str = "history"
    files: tuple[Path, ...] = ()

    def __len__(self) -> int:
        return len(self.frame)

    def sample(self, most: int | None, rate: float, rng: np.random.Generator) -> "Dataset":
        """As many rows as the scarcer class allows at this anomaly rate, up to `most`."""
        anomalies, nominals = np.flatnonzero(self.is_anomaly), np.flatnonzero(~self.is_anomaly)
        total = min(most or len(self), len(anomalies) / rate, len(nominals) / (1 - rate))
        chosen = [
            rng.permutation(positions)[: round(total * share)]
            for positions, share in ((anomalies, rate), (nominals, 1 - rate))
        ]
        kept = np.sort(np.concatenate(chosen))
        frame = self.frame.iloc[kept].reset_index(drop=True)
        return replace(self, frame=frame, is_anomaly=self.is_anomaly[kept])
