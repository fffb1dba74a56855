"""Which rows of an unlabelled history are most worth a verdict.

A label is 1, 0, or NaN where nobody has looked. The rows `for_pool` will calibrate; the others will fit the scorer.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.stats import rankdata
from sklearn.ensemble import ExtraTreesClassifier, IsolationForest
from sklearn.neighbors import NearestNeighbors

Purpose = Literal["unusual", "alike", "borderline", "pool"]
SUSPECT_RESEMBLANCE = 0.3
_BACKGROUND_ROWS, _BACKGROUND_WEIGHT = 600, 0.2
"""A few unreviewed rows stand for the nominal ones. They weigh little, since some are anomalies."""
_TREES = 30
_NEIGHBOUR_SAMPLES = (32, 1000)
"""Against a small sample a whole cluster of anomalies is far away, and against a large one a lone row is."""
_TOP_SHARE = 1 / 12
_EXPLORED_SHARE = 0.12
_DEPTH_GROWTH, _MOST_DEPTH = 1.5, 0.25


class Pick(NamedTuple):
    position: int
    purpose: Purpose


def pick_rows(
    matrix: np.ndarray, labels: np.ndarray, for_pool: np.ndarray, open_rows: np.ndarray, count: int, seed: int
) -> list[Pick]:
    """Up to `count` of the `open_rows`, with each purpose spread evenly along the list.

    Until an anomaly is known, the most unusual rows are picked. After that a few still are, to find other kinds.
    """
    rng = np.random.default_rng([seed, int((~np.isnan(labels)).sum())])
    odd, free = oddness_rank(matrix, seed), open_rows.copy()
    picks: dict[Purpose, np.ndarray] = {}

    def take(purpose: Purpose, ranked: np.ndarray, wanted: int, depth: int = 0) -> None:
        """One row from each of `wanted` even stretches of the ranking's top, or else its very top."""
        candidates = ranked[free[ranked]][: max(wanted, int(free[ranked[:depth]].sum()))]
        edges = np.linspace(0, len(candidates), min(wanted, len(candidates)) + 1).astype(int)
        chosen = rng.permutation(candidates[rng.integers(edges[:-1], edges[1:])]) if len(candidates) else candidates
        free[chosen], picks[purpose] = False, np.append(picks.get(purpose, chosen[:0]), chosen)

    if (labels == 1).any():
        # Rounding at random keeps the shares where rows are asked for one at a time.
        guided = count - int(count * _EXPLORED_SHARE + rng.random())
        pooled = int(guided / 2 + rng.random())
        alike = int((guided - pooled) / 2 + rng.random())
        likeness = resemblance(matrix, labels, ~for_pool, int(rng.integers(2**31)))
        order = np.lexsort((odd, -likeness))
        scorers, pools = order[~for_pool[order]], order[for_pool[order]]
        take("alike", scorers, alike)
        take("borderline", scorers, guided - pooled - alike, int(len(scorers) * _TOP_SHARE))
        take("pool", pools, pooled, _depth(labels[pools], int((likeness[pools] > SUSPECT_RESEMBLANCE).sum())))
    rest, unusual = count - sum(map(len, picks.values())), np.argsort(odd, kind="stable")
    take("unusual", unusual, rest // 2)
    take("unusual", unusual, rest - rest // 2, int(len(unusual) * _TOP_SHARE))
    spread = [
        ((place + 0.5) / len(rows), Pick(position, purpose))
        for purpose, rows in picks.items()
        for place, position in enumerate(rows.tolist())
    ]
    return [pick for _, pick in sorted(spread)]


def resemblance(matrix: np.ndarray, labels: np.ndarray, background: np.ndarray, seed: int) -> np.ndarray:
    """From 0 to 1, how much each row looks like the known anomalies. Unreviewed rows of `background` are the foil.

    Two forests take different unreviewed rows, so that no row is judged by one that took it for nominal.
    """
    known = np.flatnonzero(~np.isnan(labels))
    unreviewed = np.random.default_rng(seed).permutation(np.flatnonzero(np.isnan(labels) & background))
    total, votes, matrix = np.zeros(len(matrix)), np.zeros(len(matrix)), matrix.astype(np.float32)
    for half in range(2):
        foil = unreviewed[half::2][:_BACKGROUND_ROWS]
        is_anomaly = np.append(labels[known] == 1, np.zeros(len(foil), dtype=bool))
        weights = np.append(np.ones(len(known)), np.full(len(foil), _BACKGROUND_WEIGHT))
        forest = ExtraTreesClassifier(_TREES, min_samples_leaf=2, max_features=0.5, random_state=seed + half)
        shares = forest.fit(matrix[np.append(known, foil)], is_anomaly, weights).predict_proba(matrix)[:, -1]
        counts = ~np.isin(np.arange(len(matrix)), foil)
        total, votes = total + shares * counts, votes + counts
    return total / votes


def oddness_rank(matrix: np.ndarray, seed: int) -> np.ndarray:
    """Each row's best rank under three scores that need no labels. The oddest row has the lowest."""
    rng, spread = np.random.default_rng(seed), matrix.std(axis=0)
    # Standardised, a rare category would outweigh every number.
    is_flag = ((matrix == 0) | (matrix == 1)).all(axis=0)
    scaled = (matrix - matrix.mean(axis=0)) / np.where((spread > 0) & ~is_flag, spread, 1.0)
    scores = [-IsolationForest(n_estimators=50, random_state=seed % 2**32).fit(scaled).score_samples(scaled)]
    for size in _NEIGHBOUR_SAMPLES:
        sample = scaled[rng.permutation(len(scaled))[:size]]
        search = NearestNeighbors(n_neighbors=min(3, len(sample)), algorithm="brute").fit(sample)
        scores.append(search.kneighbors(scaled)[0][:, -1])
    return np.min([rankdata(-score) for score in scores], axis=0) + rng.random(len(matrix))


def _depth(ranked_labels: np.ndarray, suspects: int) -> int:
    """Somewhat past the rank down to which most reviewed rows were anomalies.

    It takes in all the `suspects`, which head the ranking, unless most of their verdicts were nominal.
    """
    reviewed = np.flatnonzero(~np.isnan(ranked_labels))
    lead = np.cumsum(ranked_labels[reviewed] - 0.5)
    depth = _DEPTH_GROWTH * reviewed[lead.argmax()] if len(lead) and lead.max() > 0 else 0
    if np.nansum(ranked_labels[:suspects] - 0.5) >= 0:
        depth = max(depth, suspects)
    return int(min(depth, _MOST_DEPTH * len(ranked_labels)))
