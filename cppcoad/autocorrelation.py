"""Finds columns whose rows depend on the row before, which the guarantee assumes that they do not."""

from statistics import NormalDist

import numpy as np
import pandas as pd

_LEVEL = 1e-3
_SMALLEST_SIZE = 0.2


def autocorrelated_columns(numbers: pd.DataFrame, contexts: np.ndarray) -> dict[str, float]:
    """The columns whose lag-1 rank autocorrelation within context is clearly not zero, with its value.

    Rows must be in time order, and `contexts` holds an integer code for each. Missing values are skipped.
    Each context is tested alone, so that the others cannot hide it, and all are tested together, so that
    small ones add up. Clear means at least 0.2 in size and significant at 0.001 after Bonferroni's
    correction. A column's value is the largest in size of its clear ones.

    >>> noise = np.random.default_rng(0).normal(size=500)
    >>> rows = pd.DataFrame({"noise": noise, "walk": noise.cumsum()})
    >>> {name: round(value, 1) for name, value in autocorrelated_columns(rows, np.zeros(500, int)).items()}
    {'walk': 1.0}
    """
    if numbers.empty:
        return {}
    order = np.argsort(contexts, kind="stable")
    codes, sorted_contexts = np.unique(np.asarray(contexts)[order], return_inverse=True)
    tests = numbers.shape[1] * (len(codes) + 1)
    critical_z = -NormalDist().inv_cdf(_LEVEL / tests / 2)

    found = {}
    for name, column in numbers.items():
        values = column.to_numpy(dtype=float, na_value=np.nan)[order]
        present = ~np.isnan(values)
        correlations, z = _lag_one_correlations(values[present], sorted_contexts[present])
        clear = correlations[(np.abs(z) >= critical_z) & (np.abs(correlations) >= _SMALLEST_SIZE)]
        if len(clear):
            found[str(name)] = float(max(clear, key=abs))
    return found


def _lag_one_correlations(values: np.ndarray, contexts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correlation and z-score for each context that varies, and for all together. Rows come grouped."""
    sizes = np.maximum(np.bincount(contexts), 1)
    ranks = pd.Series(values).groupby(contexts).rank().to_numpy() / (sizes[contexts] + 1) - 0.5
    products = np.zeros(len(ranks))
    products[1:] = ranks[1:] * ranks[:-1] * (contexts[1:] == contexts[:-1])

    spread = np.bincount(contexts, ranks**2)
    # In shuffled rows the products sum to about N(−spread / n, spread² / n). Where a column has only a
    # few unusual values that is far too narrow, and the products' own squares are the safer variance.
    excess = np.bincount(contexts, products) + spread / sizes
    variance = np.maximum(spread**2 / sizes, np.bincount(contexts, products**2))

    excess, spread, variance = (np.append(part, part.sum()) for part in (excess, spread, variance))
    varies = spread > 0
    return excess[varies] / spread[varies], excess[varies] / np.sqrt(variance[varies])
