import copy
import json

import numpy as np
import pytest
from scipy.stats import ks_2samp

from cppcoad.drift import DriftMonitor, is_drifting
from cppcoad.errors import InputError

RUNS = 40
# Each has a standard deviation of 1.
NOMINALS = {
    "gaussian": lambda rng, rows: rng.normal(size=rows),
    "skewed": lambda rng, rows: rng.exponential(size=rows),
    "tied": lambda rng, rows: (rng.random(rows) < 0.2) * rng.exponential(size=rows) / 0.6,
}

every_shape = pytest.mark.parametrize("shape", NOMINALS)


def stream(rng, rows, shape="gaussian", shift=0.0, anomaly_share=0.1):
    return np.where(rng.random(rows) < anomaly_share, np.inf, NOMINALS[shape](rng, rows) + shift)


@every_shape
@pytest.mark.parametrize(("size", "anomaly_share"), [(30, 0.2), (200, 0.1), (2_000, 0), (2_000, 0.2)])
def test_silent_on_at_least_95_percent_of_long_stable_streams(shape, size, anomaly_share):
    rng = np.random.default_rng(0)
    signalled = 0
    for _ in range(RUNS):
        monitor = DriftMonitor(NOMINALS[shape](rng, size))
        signalled += monitor.watch(stream(rng, 100_000, shape, anomaly_share=anomaly_share), {})[0].any()
    assert signalled <= 0.05 * RUNS


def test_a_repeated_ks_test_is_not_silent_on_such_streams():
    rng = np.random.default_rng(0)
    signalled = 0
    for _ in range(RUNS):
        reference, batches = rng.normal(size=200), stream(rng, 100_000).reshape(-1, 500)
        signalled += any(ks_2samp(reference, batch, method="asymp").pvalue < 0.01 for batch in batches)
    assert signalled > 0.05 * RUNS


def test_more_anomalies_than_allowed_for_set_it_off():
    rng = np.random.default_rng(1)
    reference, scores = rng.normal(size=2_000), stream(rng, 2_000, anomaly_share=0.5)
    assert DriftMonitor(reference).watch(scores, {})[0].any()
    assert not DriftMonitor(reference, anomaly_share=0.5).watch(scores, {})[0].any()


@every_shape
@pytest.mark.parametrize("shift", [1, -1])
@pytest.mark.parametrize("size", [200, 2_000])
def test_catches_90_percent_of_late_shifts_within_1000_rows(shape, shift, size):
    rng = np.random.default_rng(2)
    caught = 0
    for _ in range(RUNS):
        monitor = DriftMonitor(NOMINALS[shape](rng, size))
        _, state = monitor.watch(stream(rng, 50_000, shape), {})
        caught += not is_drifting(state) and monitor.watch(stream(rng, 1_000, shape, shift), state)[0].any()
    assert caught >= 0.9 * RUNS


@pytest.mark.parametrize("shift", [1, -1])
def test_a_long_drift_is_one_signal_that_clears_soon_after_it_ends(shift):
    rng = np.random.default_rng(3)
    scores = np.concatenate([stream(rng, 50_000, shift=shift), stream(rng, 5_000)])
    flags, state = DriftMonitor(rng.normal(size=500)).watch(scores, {})
    start, end = np.flatnonzero(np.diff(flags))
    assert start < 1_000
    assert 50_000 < end < 51_000
    assert not is_drifting(state)


def test_flags_and_state_are_the_same_however_the_stream_is_cut():
    rng = np.random.default_rng(4)
    reference = rng.normal(size=500)
    scores = np.concatenate([stream(rng, 1_501, shift=shift) for shift in (0, 1, 0, -1)])
    whole, final_state = DriftMonitor(reference).watch(scores, {})
    state, pieces = {}, []
    for batch in np.split(scores, np.cumsum(rng.choice([0, 1, 1, 5, 31, 32, 33, 100], 220))):
        flags, state = DriftMonitor(reference).watch(batch, json.loads(json.dumps(state, allow_nan=False)))
        assert not len(batch) or flags[-1] == is_drifting(state)
        pieces.append(flags)
    assert np.count_nonzero(np.diff(whole)) == 3
    assert np.array_equal(np.concatenate(pieces), whole)
    assert state == final_state


def test_the_state_keeps_its_size_and_is_not_changed_in_place():
    rng = np.random.default_rng(5)
    monitor = DriftMonitor(rng.normal(size=200))
    _, early = monitor.watch(stream(rng, 40), {})
    before = copy.deepcopy(early)
    _, late = monitor.watch(stream(rng, 50_000, shift=1), early)
    assert early == before
    assert [np.size(part) for part in late.values()] == [np.size(part) for part in early.values()]


@pytest.mark.parametrize("shift", [0, 1])
def test_the_state_carries_over_a_sliding_reference(shift):
    rng = np.random.default_rng(6)
    nominals, state = rng.normal(size=1_000), {}
    for start in range(0, 500, 5):
        _, state = DriftMonitor(nominals[start : start + 500]).watch(stream(rng, 20, shift=shift), state)
    assert is_drifting(state) == bool(shift)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reference", [[0.0], [0.0] * 100, [np.inf] * 100, [-np.inf, 0, np.inf] * 30])
def test_a_degenerate_reference_is_silent_on_its_own_scores(reference):
    scores = np.random.default_rng(7).choice(reference, 5_000)
    assert not DriftMonitor(np.array(reference)).watch(scores, {})[0].any()


@pytest.mark.parametrize(
    ("reference", "options", "message"),
    [
        ([], {}, "at least one"),
        ([np.nan, 1], {}, "no NaN"),
        ([1], {"level": 0}, "level must be"),
        ([1], {"anomaly_share": 1}, "anomaly_share must be"),
    ],
)
def test_bad_input_is_named(reference, options, message):
    with pytest.raises(InputError, match=message):
        DriftMonitor(np.array(reference), **options)
