from itertools import product

import numpy as np
import pytest

from cppcoad.stream.metrics import Rates, decayed_sums, events, plain_rates

DELTA, ETA = 0.9, 1.5


def rates(alarm, label):
    return Rates.of(decayed_sums(events(alarm, label, alarm, alarm), DELTA), ETA)


def literal(values):
    return np.array([sum(DELTA ** (t - s) * values[s] for s in range(t + 1)) for t in range(len(values))])


def test_rates_equal_their_literal_sums():
    alarm, label, queried = np.random.default_rng(0).random((3, 60)) < 0.3
    found = Rates.of(decayed_sums(events(alarm, label * 1.0, queried, 7 * queried), DELTA), ETA)
    for sfdr in (found.sfdr_low, found.sfdr_high):
        assert sfdr == pytest.approx(literal(alarm & ~label) / (literal(alarm) + ETA))
    for power in (found.power_low, found.power_high):
        assert power == pytest.approx(literal(alarm & label) / (literal(label) + ETA))
    assert found.cdar == pytest.approx(literal(queried))
    assert found.rows_used == pytest.approx(7 * literal(queried))


def test_sums_go_on_across_batches():
    values = np.random.default_rng(0).random((7, 40))
    first = decayed_sums(values[:, :13], DELTA)
    rest = decayed_sums(values[:, 13:], DELTA, first[:, -1])
    assert np.hstack([first, rest]) == pytest.approx(decayed_sums(values, DELTA))


def test_bounds_are_the_extremes_over_every_way_to_fill_in_the_labels():
    alarm = np.array([1, 0, 1, 1, 0, 0, 1, 0, 1], dtype=bool)
    label = np.array([1, 1, 0, np.nan, np.nan, 0, np.nan, np.nan, 1])
    filled = []
    for guess in product([0, 1], repeat=4):
        whole = label.copy()
        whole[np.isnan(label)] = guess
        filled.append(rates(alarm, whole))
    bounds = rates(alarm, label)
    assert bounds.sfdr_low == pytest.approx(np.min([one.sfdr_low for one in filled], axis=0))
    assert bounds.sfdr_high == pytest.approx(np.max([one.sfdr_low for one in filled], axis=0))
    assert bounds.power_low == pytest.approx(np.min([one.power_low for one in filled], axis=0))
    assert bounds.power_high == pytest.approx(np.max([one.power_low for one in filled], axis=0))


def test_plain_rates_are_bounded_by_the_ways_to_fill_in_the_labels():
    alarm = np.array([1, 1, 1, 0, 0])

    def plain(*label):
        return plain_rates(events(alarm, np.array(label), alarm, 10 * alarm).sum(axis=1), 5)

    found = plain(1, 0, np.nan, 1, np.nan)
    assert (found["query_rate"], found["rows_per_step"], found["labelled_share"]) == (0.6, 6, 0.6)
    filled = [plain(1, 0, first, 1, second) for first in (0, 1) for second in (0, 1)]
    assert (filled[0]["recall"], filled[0]["precision"]) == (1 / 2, 1 / 3)
    for name in ("recall", "precision"):
        possible = [each[name] for each in filled]
        assert (found[name], found[f"{name}_low"], found[f"{name}_high"]) == (None, min(possible), max(possible))


def test_without_labels_recall_and_precision_are_unknown():
    alarm = np.array([1, 0])
    found = plain_rates(events(alarm, np.full(2, np.nan), alarm, alarm).sum(axis=1), 2)
    assert (found["recall"], found["precision"], found["labelled_share"]) == (None, None, 0)
