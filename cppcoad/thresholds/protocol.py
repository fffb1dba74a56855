"""What every threshold rule promises."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

ThresholdState = dict[str, Any]
"""Plain JSON of bounded size. `{}` is the start of a stream."""

Refine = Callable[[int, float], float]
"""Given a step's position in the batch and its threshold, the value that decides the step."""


class ThresholdRule(Protocol):
    """What a threshold rule of your own must offer. Pass one as `Detector(rule=...)`.

    A rule says how small each step's p-value must be to alarm, given the steps before it. Decisions under your own rule
    have the guarantee `none`, and the detector cannot be saved.
    """

    needs_full_z: bool
    """Whether the rule needs every p-value in full. If not, it may be given lower bounds, and must call `refine`."""

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        """Set the thresholds of one batch. Step `i` alarms exactly if its p-value is at most `threshold[i]`.

        The thresholds must be the same to the last bit, however a stream is cut into batches.

        Args:
            z: Each step's p-value. With `refine`, each is only a lower bound on it.
            earns: For each step, whether it may raise later thresholds.
            state: What the last call returned, or `{}` at the start of a stream. It must be left unchanged.
            refine: If it is given, call `refine(i, threshold)` once for each step whose bound is within its threshold,
                in step order. Its result is the p-value that decides. It may be called for other steps too.

        Returns:
            Each step's threshold, and the next state, which is plain JSON of bounded size.
        """
        ...
