"""What the rule `bh` does about rows that outrank their whole pool, where a rank alone says too little."""

import numpy as np

from cppcoad.pvalues import outranking, real_p_value
from cppcoad.rows.ranges import OUT_OF_RANGE, margin_above

FAR_THRESHOLD = 0.005


def far_fence(reference: np.ndarray, anomaly_level: float | None) -> float:
    """The score beyond which a row is far from these sorted nominal scores. Any row out of range is.

    A classifier gives most nominal rows next to nothing, so their span alone would make a trifle look far.
    """
    in_range = reference[: reference.searchsorted(OUT_OF_RANGE)]
    fence = float(in_range[-1] + margin_above(in_range)) if len(in_range) else np.inf
    return min(fence if anomaly_level is None else max(fence, anomaly_level), np.nextafter(OUT_OF_RANGE, 0))


def far_threshold(pool_rows: int) -> float:
    """The least threshold of a far row: P is at most this if the row outranks its whole pool.

    >>> far_threshold(99), far_threshold(5000)
    (0.01, 0.005)
    """
    return max(FAR_THRESHOLD, 1 / (pool_rows + 1))


def rank_among_others(others: np.ndarray, scores: np.ndarray, tie_weight: np.ndarray) -> np.ndarray:
    """For scores above their whole pool: their p-value among the sorted scores of other contexts that are too.

    It stands in for the random tie weight, so a small pool tells a near miss from a clear anomaly. It is
    uniform if the contexts' tails are alike; if not, P is wrong only where it is below 1/(n + 1).
    """
    return real_p_value(*outranking(others, scores), tie_weight, len(others))
