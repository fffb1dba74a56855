"""Taking anomalies out of an unlabelled history, when only a few of its rows have verdicts.

While a share of the pool is anomalies, no p-value is smaller than that share, and next to nothing alarms.
"""

import numpy as np
from sklearn.isotonic import IsotonicRegression

from cppcoad.review.ranking import SUSPECT_RESEMBLANCE, resemblance

_LEAST_CHANCE = 0.5
"""Where most rows are nominal, no threshold lies, and the anomalies among them do little harm."""


def scorer_suspects(matrix: np.ndarray, labels: np.ndarray, for_pool: np.ndarray, seed: int) -> np.ndarray:
    """The unreviewed rows that the scorer should not learn as nominal. No nominal row of the pool has a say."""
    if not (labels == 1).any():
        return np.zeros(len(labels), dtype=bool)
    alike = resemblance(matrix, np.where(for_pool & (labels == 0), np.nan, labels), ~for_pool, seed)
    return np.isnan(labels) & ~for_pool & (alike > SUSPECT_RESEMBLANCE)


def pool_suspects(scores: np.ndarray, labels: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The unreviewed rows to drop, so that the scores which stay are spread as the nominal rows' are.

    Rows that were `drawn` at random within a stretch of scores tell what share of that stretch is anomalies, and so
    many are dropped from it. Any other verdict speaks only for its own row: a list of known anomalies is no sample.

    >>> labels = np.array([1, np.nan, 1, np.nan, 1, np.nan, 0, np.nan])
    >>> pool_suspects(-np.arange(8.0), labels, ~np.isnan(labels)).astype(int).tolist()
    [0, 1, 0, 1, 0, 0, 0, 0]
    """
    order, suspects = np.argsort(-scores, kind="stable"), np.zeros(len(scores), dtype=bool)
    sample = np.flatnonzero((drawn & ~np.isnan(labels))[order])
    # Someone who marks only the anomalies, and leaves the rest blank, has not said where they end.
    if not len(sample) or not (labels == 0).any():
        return suspects
    # Rows of one score share a rank, since their order means nothing.
    ranks = np.searchsorted(-scores[order], -scores[order])
    shares = IsotonicRegression(increasing=False).fit_transform(ranks[sample], labels[order][sample])
    _, stretch, sizes = np.unique(shares, return_inverse=True, return_counts=True)
    # One more nominal row in each stretch: dropping too many costs false alarms, and too few only recall.
    shares = shares * sizes[stretch] / (sizes[stretch] + 1)
    chances = np.append(shares, 0)[np.searchsorted(ranks[sample], ranks)]
    owed = 0.5  # Rounding down would always keep the highest score, which hides the most.
    for place in np.setdiff1d(np.flatnonzero(chances >= _LEAST_CHANCE), sample):
        row = order[place]
        owed += chances[place] - (labels[row] == 1)
        if owed >= 1 and np.isnan(labels[row]):
            suspects[row], owed = True, owed - 1
    return suspects
