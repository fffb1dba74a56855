"""Two-sided p-values for 2×2 tables that are never too small, however few or lopsided the counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

# Counts this near their mean get p = 1: it is valid, and spares most tables the costly formula.
_UNREMARKABLE_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Tables:
    """Of `rows` rows, `missing` lack a value and `inside` are in a group; `hits` are both.

    The fields are float arrays that broadcast to the shape of `hits`. If the group says nothing about
    missingness, `hits` is hypergeometric.
    """

    hits: np.ndarray
    inside: np.ndarray
    missing: np.ndarray
    rows: np.ndarray

    @cached_property
    def excess(self) -> np.ndarray:
        return self.hits - self.inside * (self.missing / np.maximum(self.rows, 1))

    @cached_property
    def variance(self) -> np.ndarray:
        return self.inside * (self.rows - self.inside) * variance_factor(self.missing, self.rows)

    def p_values(self) -> np.ndarray:
        """For each table, a tight upper bound on twice the hypergeometric tail (Fisher's exact test)."""
        far = np.nonzero(_is_remarkable(self.excess, self.variance))
        hits, inside, missing, rows = (
            np.broadcast_to(count, self.hits.shape)[far] for count in (self.hits, self.inside, self.missing, self.rows)
        )
        # Too few hits inside the group are too many outside it.
        too_few = self.excess[far] < 0
        hits = np.where(too_few, missing - hits, hits)
        inside = np.where(too_few, rows - inside, inside)
        p_values = np.ones(self.hits.shape)
        p_values[far] = np.minimum(1, 2 * _upper_tail(hits, inside, missing, rows))
        return p_values


def variance_factor(missing: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The part of the hypergeometric variance that does not depend on the group."""
    return missing * (rows - missing) / np.maximum(rows * rows * (rows - 1), 1)


def pooled_p_values(excess: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """P-values for sums over independent tables, from the sums of their excesses and variances.

    A hypergeometric count is distributed as a sum of independent Bernoulli variables, so Bennett's
    inequality holds for it, and for sums of such counts, with the exact variance.
    """
    far = _is_remarkable(excess, variance)
    distance, spread = np.abs(excess[far]), variance[far]
    p_values = np.ones(excess.shape)
    p_values[far] = np.minimum(1, 2 * np.exp(distance - (spread + distance) * np.log1p(distance / spread)))
    return p_values


def _is_remarkable(excess: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return (variance > 0) & (excess * excess > _UNREMARKABLE_DEVIATIONS**2 * variance)


def _upper_tail(hits: np.ndarray, inside: np.ndarray, missing: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Above the mean each term falls faster than the last, so a geometric series bounds their sum."""
    first_term = np.exp(
        _log_choose(inside, hits) + _log_choose(rows - inside, missing - hits) - _log_choose(rows, missing)
    )
    ratio = (inside - hits) * (missing - hits) / ((hits + 1) * (rows - inside - missing + hits + 1))
    return first_term / (1 - ratio)


def _log_choose(total: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)
