"""The proxy, real and active p-values. Every reference sample here is sorted."""

from functools import lru_cache
from math import comb
from typing import Literal

import numpy as np

TWIN_DRAWS = 50
_SORTED_TOGETHER = 4096
Counts = np.ndarray | np.integer


def outranking(reference: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each score, how many of the reference lie above it, and how many equal it."""
    below, not_above = _places(reference, scores, "left", "right")
    return len(reference) - not_above, not_above - below


def at_least(reference: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return len(reference) - _places(reference, scores, "left")[0]


def proxy_p_value(twin_scores: np.ndarray, scores: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Q = #{twin scores ≥ s} / (ñ + 1), over ñ new draws from the stored twin scores.

    That count is binomial, so one uniform number draws it, by bisection of its distribution function.
    """
    table = _binomial_table(len(twin_scores))
    row_start = at_least(twin_scores, scores) * table.shape[1]
    flat, count = table.ravel(), np.zeros(len(scores), dtype=np.intp)
    stride = table.shape[1] // 2
    while stride:
        count += stride * (flat[row_start + count + (stride - 1)] < uniform)
        stride //= 2
    return count / (TWIN_DRAWS + 1)


def real_p_value(above: Counts, equal: Counts, tie_weight: np.ndarray | float, size: int) -> np.ndarray:
    """P = (G + V·(1 + E)) / (n + 1). The row counts as one of its own ties, so P is never 0.

    >>> real_p_value(*outranking(np.array([1.0, 2.0, 2.0]), np.array([9.0, 2.0])), 1.0, 3).tolist()
    [0.25, 0.75]
    """
    return np.divide(above + tie_weight * (1 + equal), size + 1)


def gate_asks(proxy: np.ndarray, trust: float, uniform: np.ndarray) -> np.ndarray:
    """U ~ Bernoulli(1 − γ·Q): the more ordinary the twin finds a row, the less real data it costs."""
    return uniform < 1 - trust * proxy


def active_p_value(real: np.ndarray, trust: np.ndarray | float) -> np.ndarray:
    """Z = P / (1 − γ) where the gate asked; elsewhere Z is Q (Xu et al. 2025, active p-values)."""
    return real / (1 - trust)


def _places(reference: np.ndarray, scores: np.ndarray, *sides: Literal["left", "right"]) -> list[np.ndarray]:
    """`searchsorted` from each side. It is so much faster on rising scores that sorting them first pays."""
    if len(scores) < _SORTED_TOGETHER or (scores[:-1] <= scores[1:]).all():
        return [reference.searchsorted(scores, side) for side in sides]
    places = [np.empty(len(scores), dtype=np.intp) for _ in sides]
    for start in range(0, len(scores), _SORTED_TOGETHER):
        order = start + scores[start : start + _SORTED_TOGETHER].argsort()
        rising = scores[order]
        for found, side in zip(places, sides, strict=True):
            found[order] = reference.searchsorted(rising, side)
    return places


@lru_cache(maxsize=8)
def _binomial_table(bank_size: int) -> np.ndarray:
    """Row k is the distribution function of Binomial(ñ, k / bank_size), padded to a power of two."""
    share = np.arange(bank_size + 1)[:, None] / bank_size
    hits = np.arange(TWIN_DRAWS)
    ways = np.array([comb(TWIN_DRAWS, hit) for hit in range(TWIN_DRAWS)], dtype=float)
    table = np.full((bank_size + 1, 1 << TWIN_DRAWS.bit_length()), np.inf)
    table[:, :TWIN_DRAWS] = np.cumsum(ways * share**hits * (1 - share) ** (TWIN_DRAWS - hits), axis=1)
    return table
