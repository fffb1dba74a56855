"""How far a twin can be trusted, measured on real nominal rows that it has not seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from cppcoad.pvalues import at_least, outranking

_SCREEN_QUANTILE = 0.01
_PERFECT_TWIN_ROWS = 200.0
_TAIL_TEST_LEVEL = 0.05


@dataclass(frozen=True)
class Trust:
    """`twin_scores` and `holdout` are the sorted scores of twin draws and of real nominal rows."""

    twin_scores: np.ndarray
    holdout: np.ndarray
    gap: float
    """D: how far the holdout's proxy p-values fall short of uniform."""
    gamma: float
    twin_rows: float
    """w: how many real rows the twin is worth to the screen."""

    @classmethod
    def measure(cls, twin_scores: np.ndarray, holdout: np.ndarray, decay: float, most: float) -> "Trust":
        """γ = min(γ_max, exp(−λ·max(0, D))) with D = sup_p (F̂(p) − p); w = 200·exp(−λ·KS)."""
        holdout = np.sort(holdout)
        gap = distance = 1.0  # Without evidence, the twin is not trusted.
        if len(holdout):
            proxies = holdout_proxies(twin_scores, holdout)
            gap = float(np.max(np.arange(1, len(proxies) + 1) / len(proxies) - proxies))
            points = np.concatenate([twin_scores, holdout])
            shares = at_least(twin_scores, points) / len(twin_scores) - at_least(holdout, points) / len(holdout)
            distance = float(np.abs(shares).max())
        gamma = min(float(most), float(np.exp(-decay * max(0.0, gap))))
        return cls(twin_scores, holdout, gap, gamma, _PERFECT_TWIN_ROWS * float(np.exp(-decay * distance)))

    def screen(self, scores: np.ndarray, tie_weight: np.ndarray | float) -> np.ndarray:
        """h: a low bound on the share of nominal rows that outrank each score.

        It is the 1% quantile of Beta(a, m + w − a + 1), where a counts the holdout scores that outrank the
        score, and the twin's at weight w. Any h ≥ 0 is valid, so interpolating it costs no guarantee.
        """
        # Searching for rising scores is several times faster.
        order, bounds = np.argsort(scores), np.empty(len(scores))
        scores, tie_weight = scores[order], np.broadcast_to(tie_weight, len(order))[order]
        real_above, real_equal = outranking(self.holdout, scores)
        twin_above, twin_equal = outranking(self.twin_scores, scores)
        twin_share = (twin_above + tie_weight * twin_equal) / len(self.twin_scores)
        bounds[order] = np.interp(real_above + tie_weight * real_equal + self.twin_rows * twin_share, *self._bounds)
        return bounds

    @cached_property
    def tail_checked(self) -> "Trust":
        """This trust, but with no weight on a twin that outscores the whole holdout more often than chance allows.

        Such a twin makes anomalies look ordinary, and under `bh` the screen would then keep it from starting.
        """
        beyond = outranking(self.twin_scores, self.holdout[-1:])[0].sum() / len(self.twin_scores)
        return replace(self, twin_rows=0.0) if (1 - beyond) ** len(self.holdout) < _TAIL_TEST_LEVEL else self

    def nominal_query_rate(self) -> float:
        """The share of nominal rows on which the active gate asks for real data."""
        proxies = holdout_proxies(self.twin_scores, self.holdout)
        return 1 - self.gamma * float(proxies.mean()) if len(proxies) else 1.0

    def nominal_screen_rate(self, threshold: float, random_ties: bool) -> float:
        """The share of nominal rows that pass the screen, and so ask for real data, at this threshold."""
        if not len(self.holdout):
            return 1.0
        weights = np.random.default_rng(0).random(len(self.holdout)) if random_ties else 1.0
        return float((self.screen(self.holdout, weights) <= threshold).mean())

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        total = len(self.holdout) + self.twin_rows
        shares = np.union1d(np.geomspace(1e-6, 1, 256), np.linspace(0.25, 1, 48))
        counts = total * shares if total > 0 else np.empty(0)
        bounds = betaincinv(counts, total - counts + 1, _SCREEN_QUANTILE)
        # Rounded, so that a new SciPy's last bits do not show as a difference in replay.
        return np.append(0.0, counts), np.append(0.0, bounds.round(9))


def holdout_proxies(twin_scores: np.ndarray, holdout: np.ndarray) -> np.ndarray:
    """The holdout's proxy p-values against all twin scores, in rising order."""
    return np.sort(at_least(twin_scores, holdout) / (len(twin_scores) + 1))
