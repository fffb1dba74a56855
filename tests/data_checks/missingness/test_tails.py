import itertools

import numpy as np
import pytest
from scipy.stats import hypergeom, norm

from data_checks.missingness.tails import Tables, pooled_p_values

MARGINS = [
    (rows, inside, missing)
    for rows in (2, 7, 50, 1000)
    for inside, missing in itertools.product({1, 2, rows // 10, rows // 2, rows - 1, rows}, repeat=2)
]


def every_outcome(rows, inside, missing):
    hits = np.arange(max(0, inside + missing - rows), min(inside, missing) + 1)
    tables = Tables(*(np.array(count, dtype=float) for count in (hits, inside, missing, rows)))
    return tables, hypergeom.pmf(hits, rows, inside, missing)


def worst_level_ratio(p_values, chances):
    return max(chances[p_values <= level].sum() / level for level in 10.0 ** -np.arange(1, 9))


def test_level_holds_exactly_far_into_the_tails():
    for margins in MARGINS:
        tables, chances = every_outcome(*margins)
        assert worst_level_ratio(tables.p_values(), chances) <= 1, margins


def test_the_same_measure_catches_a_normal_approximation():
    tables, chances = every_outcome(1000, 2, 2)
    assert worst_level_ratio(2 * norm.sf(np.abs(tables.excess) / np.sqrt(tables.variance)), chances) > 100


def test_bound_is_within_a_tenth_of_the_exact_tail():
    tables, _ = every_outcome(1000, 100, 300)
    exact = 2 * np.minimum(hypergeom.sf(tables.hits - 1, 1000, 100, 300), hypergeom.cdf(tables.hits, 1000, 100, 300))
    ratio = (tables.p_values() / exact)[exact < 1e-3]
    assert ratio.min() >= 1 - 1e-9
    assert ratio.max() < 1.1


@pytest.mark.parametrize("margins", [(2, 1, 1), (50, 1, 1), (50, 49, 2), (40, 20, 20), (1000, 20, 3)])
def test_pooled_level_holds_exactly(margins):
    contexts = 30
    tables, one = every_outcome(*margins)
    chances = np.ones(1)
    for _ in range(contexts):
        chances = np.convolve(chances, one)
    excess = contexts * tables.excess[0] + np.arange(len(chances))
    p_values = pooled_p_values(excess, np.full(len(chances), contexts * tables.variance))
    assert worst_level_ratio(p_values, chances) <= 1
    assert p_values.min() < 1e-3
