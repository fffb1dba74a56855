"""Benjamini–Hochberg over a sliding window.

Step t alarms if it is a discovery at level α among the latest m = min(10,000, max(t, 500)) steps, itself
included. That is so exactly when its Z is within

    threshold_t = α·k/m,  for the largest k such that k − 1 earlier steps of the window have Z ≤ α·k/m.
"""

from bisect import bisect_left, bisect_right, insort
from collections import deque

import numpy as np

from cppcoad.thresholds.protocol import Refine, ThresholdState

WINDOW = 10_000
LEAST_WINDOW = 500
"""A new stream is treated as if it began with quiet steps, or its first thresholds would be near α."""
LEAST_REACH = 0.005


def window_at(step: int) -> int:
    return min(WINDOW, max(step, LEAST_WINDOW))


def reach(threshold: float) -> float:
    """The largest bound on Z that is worth refining. Near misses raise later thresholds, so they are too."""
    return max(LEAST_REACH, 2 * threshold)


class WindowedBH:
    """The state lists the window's steps with Z ≤ α, since no other can count towards a threshold.

    `refine` is called wherever a bound is within `reach`. A step that is not refined, or does not earn,
    counts as Z = 1: counting a mere bound would raise thresholds on no evidence.

    >>> z = np.array([0.0003, 0.0003, 0.5, 0.0007])
    >>> WindowedBH(0.1).run(z, np.ones(4, dtype=bool), {})[0].round(4).tolist()
    [0.0002, 0.0004, 0.0006, 0.0006]
    """

    needs_full_z = False

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        alpha, first = self._alpha, state.get("steps", 0) + 1
        steps, values = deque(state.get("at", ())), deque(state.get("z", ()))
        ranked, earning = sorted(values), np.ascontiguousarray(earns, dtype=bool).data
        starts, thresholds = list[int](), list[float]()
        # The threshold is worked out again only at `due`: when the window grows, gains or loses a value.
        due, rank, threshold, within = first, len(ranked) + 1, -1.0, alpha
        value: float
        for step, value in enumerate(np.asarray(z, dtype=float).data, first):
            if step == due:
                if steps and steps[0] + WINDOW == step:
                    steps.popleft()
                    del ranked[bisect_left(ranked, values.popleft())]
                    rank -= rank > len(ranked) + 1
                size = WINDOW if step >= WINDOW else window_at(step)
                # From any rank that is too high, this descends to the largest that holds.
                threshold = alpha * rank / size
                while rank > 1 and ranked[rank - 2] > threshold:
                    rank = 1 + bisect_right(ranked, threshold)
                    threshold = alpha * rank / size
                starts.append(step)
                thresholds.append(threshold)
                if refine:  # `reach`, without the cost of a call.
                    within = 2 * threshold if 2 * threshold > LEAST_REACH else LEAST_REACH
                due = step + 1 if step < WINDOW else steps[0] + WINDOW if steps else 0
            if value <= within:
                if refine:
                    value = refine(step - first, threshold)
                if value <= alpha and earning[step - first]:
                    steps.append(step)
                    values.append(value)
                    insort(ranked, value)
                    due, rank = step + 1, len(ranked) + 1
        lengths = np.diff([*starts, first + len(z)])
        return np.repeat(thresholds, lengths), {"steps": first - 1 + len(z), "at": list(steps), "z": list(values)}
