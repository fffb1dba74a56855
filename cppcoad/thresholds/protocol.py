"""What every threshold rule promises."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

ThresholdState = dict[str, Any]
"""Plain JSON of bounded size. `{}` is the start of a stream."""

Refine = Callable[[int, float], float]
"""Given a step's position in the batch and its threshold, the value that decides the step."""


class ThresholdRule(Protocol):
    needs_full_z: bool
    """True if later thresholds depend on the size of a step's Z, so that a bound on it will not do."""

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        """Each step's threshold, and the next state. `state` itself is left as it is.

        Step i alarms iff `z[i] <= threshold[i]`. With `refine`, `z[i]` is only a lower bound: where it
        is within the threshold, `refine(i, threshold)` is called once, in step order, and its value
        decides. It may be called on other steps too. A step raises later thresholds only if `earns[i]`.

        Thresholds are the same to the last bit however a stream is cut into calls.
        """
        ...
