import copy
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from online_fdr.p_values.investing.lord.mem_decay import LORDMemoryDecay

from cppcoad.errors import InputError
from cppcoad.thresholds import FixedThreshold, make_rule

KINDS = [("lord", "geometric"), ("lord", "lord"), ("saffron", "geometric"), ("addis", "geometric")]
BANDS = {"saffron": (0.5, 1.0), "addis": (0.25, 0.5)}
SEQUENCES = {
    "geometric": lambda k: 0.1 * 0.9 ** (k - 1),
    "lord": lambda k: 0.07720838 * math.log(max(k, 2)) / (k * math.exp(math.sqrt(math.log(k)))),
}

every_kind = pytest.mark.parametrize(("name", "zeta"), KINDS)
every_rule = pytest.mark.parametrize(
    "rule",
    [*(make_rule(name, 0.1, 0.9, 1.0, zeta) for name, zeta in KINDS), FixedThreshold(0.1)],
    ids=["lord-geometric", "lord-lord", "saffron", "addis", "fixed"],
)


def stream(seed, steps, anomaly_share=0.1, highest=1.0):
    rng = np.random.default_rng(seed)
    is_anomaly = rng.random(steps) < anomaly_share
    return rng.random(steps) * np.where(is_anomaly, 0.004, highest), is_anomaly


def thresholds_of(rule, z):
    return rule.run(z, np.ones(len(z), dtype=bool), {})[0]


def decayed_sums(values, delta):
    sums = np.array(values, dtype=float)
    for step in range(1, len(sums)):
        sums[step] += delta * sums[step - 1]
    return sums


def literal_lord(z, earns, alpha, delta, eta, zeta):
    alarms, thresholds = [], []
    for t in range(1, len(z) + 1):
        credit = sum(delta ** (t - rho) * zeta(t - rho) for rho in alarms)
        thresholds.append(alpha * eta * max(zeta(t), 1 - delta) + alpha * credit)
        if z[t - 1] <= thresholds[-1] and earns[t - 1]:
            alarms.append(t)
    return thresholds


def literal_adaptive(z, earns, alpha, delta, eta, lower, upper):
    in_band = [lower < min(value, 1) <= upper for value in z]

    def zeta(since, t):
        return 0.4374901658 * (1 + sum(in_band[since : t - 1])) ** -1.6

    alarms, thresholds = [], []
    for t in range(1, len(z) + 1):
        credit = sum(delta ** (t - rho) * zeta(rho, t) for rho in alarms)
        thresholds.append(min(lower, alpha * (upper - lower) * (eta * max(zeta(0, t), 1 - delta) + credit)))
        if z[t - 1] <= thresholds[-1] and earns[t - 1]:
            alarms.append(t)
    return thresholds


def test_lord_gives_the_known_vector():
    z = np.array([1e-4, 0.5, 0.004, 0.9, 0.02])
    thresholds = thresholds_of(make_rule("lord", 0.1, 0.99, 1.0, "lord"), z)
    expected = [0.005351677, 0.006461981, 0.002140661, 0.001961809, 0.001791878]
    np.testing.assert_allclose(thresholds, expected, rtol=0, atol=5e-10)
    assert (z <= thresholds).tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(("delta", "eta"), [(0.95, 1.0), (0.99, 0.5), (0.999, 1.0)])
def test_lord_matches_online_fdr(delta, eta):
    z, is_anomaly = stream(0, 6_000)
    z[is_anomaly] /= 20  # Within reach of the low thresholds of a long memory.
    oracle = LORDMemoryDecay(0.1, delta, eta, l=0)
    alarms, expected = zip(*[(oracle.test_one(p), oracle.alpha) for p in z.tolist()], strict=True)
    thresholds = thresholds_of(make_rule("lord", 0.1, delta, eta, "lord"), z)
    np.testing.assert_allclose(thresholds, expected, rtol=1e-12, atol=0)
    assert (z <= thresholds).tolist() == list(alarms)
    assert sum(alarms) > 100


@every_kind
@pytest.mark.parametrize("delta", [0.01, 0.8, 0.99])
def test_a_rule_matches_the_literal_form_of_its_formula(name, zeta, delta):
    z, _ = stream(1, 500, anomaly_share=0.2, highest=1.5)
    earns = np.random.default_rng(2).random(len(z)) < 0.8
    if name == "lord":
        expected = literal_lord(z, earns, 0.2, delta, 0.7, SEQUENCES[zeta])
    else:
        expected = literal_adaptive(z, earns, 0.2, delta, 0.7, *BANDS[name])
    thresholds, _ = make_rule(name, 0.2, delta, 0.7, zeta).run(z, earns, {})
    np.testing.assert_allclose(thresholds, expected, rtol=1e-12, atol=0)


@every_kind
@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    runs=st.lists(
        st.tuples(st.sampled_from([0, 0.25, 0.4, 0.5, 1]) | st.floats(0, 2), st.booleans(), st.integers(1, 60)),
        min_size=1,
        max_size=12,
    ),
    alpha=st.floats(0.001, 0.9),
    delta=st.floats(0.01, 0.999),
    eta=st.floats(0.01, 5),
)
def test_a_rule_never_spends_more_than_it_has_earned(name, zeta, runs, alpha, delta, eta):
    values, earning, lengths = zip(*runs, strict=True)
    z, earns = np.repeat(values, lengths), np.repeat(earning, lengths)
    thresholds, _ = make_rule(name, alpha, delta, eta, zeta).run(z, earns, {})
    spent = thresholds
    if name in BANDS:
        lower, upper = BANDS[name]
        spent = thresholds * ((lower < z) & (np.minimum(z, 1) <= upper)) / (upper - lower)
    budget = alpha * (decayed_sums((z <= thresholds) & earns, delta) + eta)
    assert np.all(decayed_sums(spent, delta) <= budget * (1 + 1e-12))


@every_kind
@pytest.mark.parametrize("delta", [0.5, 0.95, 0.999])
def test_thresholds_are_bit_identical_however_the_stream_is_cut(name, zeta, delta):
    z, _ = stream(3, 4_000, highest=1.2)
    rng = np.random.default_rng(4)
    earns = rng.random(len(z)) < 0.9
    whole, final_state = make_rule(name, 0.1, delta, 1.0, zeta).run(z, earns, {})
    cuts = np.cumsum(rng.choice([0, 1, 1, 1, 2, 7, 100, 256, 257], 80))
    state, pieces = {}, []
    for rows in np.split(np.arange(len(z)), cuts):
        piece, state = make_rule(name, 0.1, delta, 1.0, zeta).run(z[rows], earns[rows], state)
        state = json.loads(json.dumps(state))
        pieces.append(piece)
    assert np.concatenate(pieces).tobytes() == whole.tobytes()
    assert state == final_state


@every_rule
def test_the_state_stops_growing_even_if_every_step_alarms(rule):
    state, sizes = {}, []
    for _ in range(4):
        _, state = rule.run(np.zeros(2_500), np.ones(2_500, dtype=bool), state)
        sizes.append(sum(np.size(value) for value in state.values()))
    assert len(set(sizes)) == 1
    assert sizes[0] <= 2 * 43 / (1 - 0.9) + 1


@every_rule
def test_run_changes_none_of_its_arguments(rule):
    z, _ = stream(5, 200)
    earns = np.ones(len(z), dtype=bool)
    z.flags.writeable = earns.flags.writeable = False
    _, state = rule.run(z, earns, {})
    before = copy.deepcopy(state)
    rule.run(z, earns, state)
    assert state == before


@every_rule
def test_refine_is_asked_once_in_order_and_only_where_the_bound_could_alarm(rule):
    z, _ = stream(6, 600)
    rng = np.random.default_rng(7)
    bounds = np.where(rng.random(len(z)) < 0.5, 0, z)
    earns = rng.random(len(z)) < 0.8
    asked = []

    def refine(step, threshold):
        asked.append((step, threshold))
        return z[step]

    thresholds, state = rule.run(bounds, earns, {}, refine)
    expected, expected_state = rule.run(z, earns, {})
    assert (thresholds.tolist(), state) == (expected.tolist(), expected_state)
    assert asked == [(step, thresholds[step]) for step in np.flatnonzero(bounds <= thresholds)]


@every_rule
def test_only_a_rule_that_needs_full_z_can_tell_a_bound_from_it(rule):
    z, _ = stream(8, 300)
    thresholds = thresholds_of(rule, z)
    bounds = np.minimum(z, np.nextafter(thresholds, 1))
    assert np.array_equal(thresholds_of(rule, bounds), thresholds) != rule.needs_full_z


@every_kind
def test_a_z_equal_to_its_threshold_alarms_and_earns(name, zeta):
    rule = make_rule(name, 0.1, 0.95, 1.0, zeta)
    first = thresholds_of(rule, np.zeros(1))[0]
    at, above = (thresholds_of(rule, np.array([z, 1]))[1] for z in (first, np.nextafter(first, 1)))
    assert at > above


def excess_sfdr(rule, anomaly_share, runs=400, steps=300):
    """How far the mean sFDR rises above 0.1 at its worst step, in standard errors."""
    z, is_anomaly = (part.reshape(runs, steps) for part in stream(9, runs * steps, anomaly_share))
    alarms = z <= [thresholds_of(rule, run) for run in z]
    sfdr = decayed_sums((alarms & ~is_anomaly).T, 0.95) / (decayed_sums(alarms.T, 0.95) + 1)
    standard_error = np.maximum(sfdr.std(axis=1) / math.sqrt(runs), 1e-12)
    return np.max((sfdr.mean(axis=1) - 0.1) / standard_error)


@every_kind
@pytest.mark.parametrize("anomaly_share", [0, 0.1, 0.4])
def test_mean_sfdr_is_within_three_standard_errors_of_alpha_at_every_step(name, zeta, anomaly_share):
    assert excess_sfdr(make_rule(name, 0.1, 0.95, 1.0, zeta), anomaly_share) <= 3


def test_the_same_simulation_catches_a_fixed_threshold():
    assert excess_sfdr(FixedThreshold(0.1), 0.1) > 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rule": "safron"}, "Did you mean 'saffron'"),
        ({"zeta": "harmonic"}, "zeta must be one of geometric, lord"),
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": math.nan}, "alpha must be"),
        ({"delta": 1}, "delta must be"),
        ({"eta": 0}, "eta must be"),
    ],
)
def test_a_bad_setting_is_named(change, message):
    with pytest.raises(InputError, match=message):
        make_rule(**{"rule": "lord", "alpha": 0.1, "delta": 0.95, "eta": 1, "zeta": "lord"} | change)
