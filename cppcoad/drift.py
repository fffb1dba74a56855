"""Tells when a context's scores no longer look like its reference of nominal scores.

Ten cuts are taken from the reference: five for scores that rise above them, five for scores that fall
below. While nothing has drifted, a row passes a cut with a chance of at most

    rising:  p = anomaly_share + (1 − anomaly_share)·b        falling:  p = b

where b is the Clopper-Pearson bound on the share of nominals beyond the cut. Falling needs no room for
anomalies, which are taken to score no lower than nominals do. So 2^passes / (1 + p)^rows is a test
supermartingale from any starting point, and a cut's evidence is the CUSUM of its logarithm.

Shin, Ramdas and Rinaldo, "E-detectors: a nonparametric framework for sequential change detection", 2023.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from cppcoad.errors import InputError

DriftState = dict[str, Any]

# The share of the reference that lies beyond each cut, in either direction.
_TAIL_SHARES = np.array([0.05, 0.2, 0.4, 0.6, 0.8])
_CUTS = 2 * len(_TAIL_SHARES)
# Evidence is weighed once a block. Blocks count from the start of the stream, so batches do not matter.
_BLOCK_ROWS = 32
# Relative to the signal level. The cap lets a long drift clear soon after it ends; the gap stops flapping.
_EVIDENCE_CAP = 1.25
_CLEARS_BELOW = 0.25
# Ville's inequality is applied to every starting block. The 2^(d − 1) blocks whose number has d binary
# digits share 1 / (d·(d + 1)) of the level, and these shares sum to 1.
_LOG_PRICE_BY_DIGITS = np.array([math.log(2 ** (d - 1) * d * (d + 1)) for d in range(1, 65)])


class DriftMonitor:
    """Watches one context's unlabelled scores, however long, for a change in its nominal rows.

    If rows are independent, the nominal ones are drawn as the reference was, and each row is an anomaly
    with a chance of at most `anomaly_share`, the chance of ever signalling is at most `level`.
    Each further reference that a stream is watched against adds up to `level / 2` to that.

    >>> rng = np.random.default_rng(0)
    >>> monitor = DriftMonitor(rng.normal(size=500))
    >>> flags, state = monitor.watch(rng.normal(size=5_000), {})
    >>> bool(flags.any())
    False
    >>> flags, state = monitor.watch(rng.normal(loc=1, size=1_000), state)
    >>> is_drifting(state)
    True
    """

    def __init__(self, reference: np.ndarray, *, level: float = 0.01, anomaly_share: float = 0.2) -> None:
        if not 0 < level < 1:
            raise InputError(f"level must be above 0 and below 1; got {level!r}.")
        if not 0 <= anomaly_share < 1:
            raise InputError(f"anomaly_share must be at least 0 and below 1; got {anomaly_share!r}.")
        ordered = np.sort(np.asarray(reference, dtype=float))
        if len(ordered) == 0 or np.isnan(ordered[-1]):
            raise InputError("The drift reference must hold at least one nominal score, and no NaN.")

        # Half of the level is for an unlucky reference, and half for an unlucky stream.
        level_per_cut = level / 2 / _CUTS
        beyond, bounds = _tail_bounds(len(ordered), level_per_cut)
        self._rising_cuts = ordered[-1 - beyond, None]
        self._falling_cuts = ordered[beyond, None]
        pass_chances = np.concatenate([anomaly_share + (1 - anomaly_share) * bounds, bounds])
        self._block_costs = _BLOCK_ROWS * np.log1p(pass_chances)[:, None]
        self._signal_levels = _LOG_PRICE_BY_DIGITS - math.log(level_per_cut)

    def watch(self, scores: np.ndarray, state: DriftState) -> tuple[np.ndarray, DriftState]:
        """Whether drift is signalled at each row, and the next state: plain JSON, `{}` at the start."""
        scores = np.asarray(scores, dtype=float)
        rows_done, evidence = state.get("rows", 0), state.get("evidence", [0.0] * _CUTS)
        blocks_done, open_rows = divmod(rows_done, _BLOCK_ROWS)
        block_ends = np.arange(_BLOCK_ROWS - open_rows, len(scores) + 1, _BLOCK_ROWS)

        passes = self._count_passes(scores, block_ends)
        passes[:, 0] += state.get("open_passes", 0)
        signals = np.array([is_drifting(state)])
        if len(block_ends):
            pressure, evidence = self._weigh(passes[:, :-1], blocks_done, evidence)
            signals = _latch(pressure, is_drifting(state))

        # A block's result holds from its own last row on.
        flags = signals[(np.arange(len(scores)) + (open_rows + 1)) // _BLOCK_ROWS]
        return flags, {
            "rows": rows_done + len(scores),
            "open_passes": passes[:, -1].tolist(),
            "evidence": list(evidence),
            "drifting": bool(signals[-1]),
        }

    def _count_passes(self, scores: np.ndarray, block_ends: np.ndarray) -> np.ndarray:
        """Rows beyond each cut, for each block that ends here and then for the block left open."""
        # The spare column gives an empty open block something to sum. Ties never pass a cut.
        passed = np.zeros((_CUTS, len(scores) + 1), dtype=bool)
        np.greater(scores, self._rising_cuts, out=passed[: _CUTS // 2, :-1])
        np.less(scores, self._falling_cuts, out=passed[_CUTS // 2 :, :-1])
        starts = np.concatenate([[0], block_ends])
        return np.add.reduceat(passed.view(np.uint8), starts, axis=1, dtype=np.uint8).astype(int)

    def _weigh(self, passes: np.ndarray, blocks_done: int, evidence: list[float]) -> tuple[np.ndarray, list[float]]:
        """The strongest evidence after each block, over the signal level; and each cut's last evidence."""
        _, digits = np.frexp(blocks_done + np.arange(1.0, passes.shape[1] + 1))
        signal_levels = self._signal_levels[digits - 1]
        caps = _EVIDENCE_CAP * signal_levels
        paths = math.log(2) * passes - self._block_costs
        for path, start in zip(paths, evidence, strict=True):
            _accumulate_between_zero_and_cap(path, start, caps)
        return paths.max(axis=0) / signal_levels, paths[:, -1].tolist()


def is_drifting(state: DriftState) -> bool:
    """Whether drift was signalled at the last row watched."""
    return bool(state.get("drifting", False))


@lru_cache(maxsize=1024)
def _tail_bounds(size: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """How many reference rows rank beyond each cut, and a high bound on the share of all nominals that do.

    With k of n rows ranked beyond it, that share is Beta(k + 1, n − k). Ties only make it smaller.
    """
    from scipy.special import betaincinv

    beyond = (_TAIL_SHARES * size).astype(int)
    return beyond, betaincinv(beyond + 1, size - beyond, 1 - level)


def _accumulate_between_zero_and_cap(gains: np.ndarray, total: float, caps: np.ndarray) -> None:
    """Replace `gains` by their capped CUSUM, starting from `total`."""
    sums, limits = gains.tolist(), caps.tolist()
    for block, gain in enumerate(sums):
        total += gain
        if total < 0:
            total = 0.0
        elif total > limits[block]:
            total = limits[block]
        sums[block] = total
    gains[:] = sums


def _latch(pressure: np.ndarray, was_on: bool) -> np.ndarray:
    """The signal before the first block and after each: it keeps its value between the two levels."""
    is_on = np.concatenate([[was_on], pressure >= 1])
    is_decisive = is_on | np.concatenate([[True], pressure < _CLEARS_BELOW])
    return is_on[np.maximum.accumulate(np.arange(len(is_on)) * is_decisive)]
