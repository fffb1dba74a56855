"""The baseline that controls each step's false alarm rate, and not the false discovery rate."""

import numpy as np

from cppcoad.errors import InputError
from cppcoad.thresholds.protocol import Refine, ThresholdState


class FixedThreshold:
    """The threshold is always `alpha`.

    >>> FixedThreshold(0.1).run(np.array([0.05, 0.5]), np.array([True, True]), {})
    (array([0.1, 0.1]), {})
    """

    needs_full_z = False

    def __init__(self, alpha: float) -> None:
        if not 0 < alpha < 1:
            raise InputError(f"alpha must be above 0 and below 1; got {alpha!r}.")
        self._alpha = float(alpha)

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        if refine is not None:
            for step in np.flatnonzero(np.asarray(z, dtype=float) <= self._alpha).tolist():
                refine(step, self._alpha)
        return np.full(len(z), self._alpha), {}
