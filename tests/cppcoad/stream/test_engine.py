from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cppcoad import InputError, PoolExhaustedError
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import METHODS, Policy
from cppcoad.stream.pool import MemoryStore, Pool

seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)
fresh_policies = st.builds(
    Policy,
    method=st.sampled_from([name for name, method in METHODS.items() if method.uses_pool]),
    alpha=st.sampled_from([0.05, 0.1, 0.5]),
    delta=st.sampled_from([0.5, 0.95]),
    zeta=st.sampled_from(["geometric", "lord"]),
    ties=st.sampled_from(["random", "conservative"]),
    mode=st.just("fresh"),
    size=st.integers(1, 120),
    seed=st.integers(0, 2**32),
)
grains = st.sampled_from([1e-9, 0.5, 3.0])
STEPS = 30


@pytest.fixture(scope="module")
def world(model_of):
    """A model, a stream and enough pool for it, with scores rounded to `grain` so that they tie."""

    def make(policy, grain):
        rng = np.random.default_rng(policy.seed)

        def draw(count, shift=0.0):
            return np.round((rng.normal(size=count) + shift) / grain) * grain

        model = model_of(draw(256, rng.normal()), draw(30))
        return model, draw(STEPS, 4 * (rng.random(STEPS) < 0.3)), draw(STEPS * policy.size)

    return make


@seeded
@given(fresh_policies, grains)
def test_early_stopping_gives_the_decision_of_reading_all_rows(world, run_stream, policy, grain):
    model, scores, real = world(policy, grain)
    early = run_stream(model, policy, scores, MemoryStore.holding({POOLED: real}))
    # Reading in full moves through the pool faster, so give each step the rows that it began on.
    starts = (np.cumsum(early.rows_used) - early.rows_used)[early.queried]
    aligned = np.concatenate([*(real[start : start + policy.size] for start in starts), real])
    full = run_stream(model, replace(policy, early_stopping=False), scores, MemoryStore.holding({POOLED: aligned}))
    assert (full.rows_used == policy.size * full.queried).all()
    assert early.alarm.tolist() == full.alarm.tolist()
    assert early.threshold.tolist() == full.threshold.tolist()
    assert (early.z <= full.z).all()
    # At a high threshold the twin alone can raise an alarm, which reads no row.
    assert (early.rows_used[early.alarm] == policy.size * early.queried[early.alarm]).all()


@seeded
@given(fresh_policies, grains, st.booleans())
def test_each_fresh_row_serves_one_step_and_none_is_skipped(world, run_stream, policy, grain, stops_early):
    model, scores, real = world(policy, grain)
    made = run_stream(model, replace(policy, early_stopping=stops_early), scores, MemoryStore.holding({POOLED: real}))
    spans = [range(start, start + used) for start, used in zip(made.pool_start, made.rows_used, strict=True)]
    assert [position for span in spans for position in span] == list(range(made.rows_used.sum()))
    for step in np.flatnonzero(made.queried):
        read = real[list(spans[step])]
        above, at_least = (read > scores[step]).sum(), (read >= scores[step]).sum()
        assert above / (policy.size + 1) < made.p[step] <= (at_least + 1) / (policy.size + 1)


@seeded
@given(fresh_policies, grains)
def test_a_source_is_called_only_for_a_step_that_queries(world, run_stream, policy, grain):
    model, scores, real = world(policy, grain)
    policy, called = replace(policy, method=policy.method.replace("fc-coad", "c-pp-screen")), set()

    def supply(key, count, received):
        called.add(key)
        return real[received : received + count]

    # A context for each step, so that a call shows which step made it.
    keys = [f"{step:02}" if policy.method_spec.per_context else POOLED for step in range(STEPS)]
    made = run_stream(model, policy, scores, MemoryStore(supply, frozenset(keys)), keys)
    assert called == {keys[step] for step in np.flatnonzero(made.rows_used)}
    assert not made.rows_used[~made.queried].any()


@seeded
@given(fresh_policies, grains, st.booleans())
def test_the_rows_that_a_dry_pool_asks_for_are_enough(world, run_stream, policy, grain, stops_early):
    policy = replace(policy, early_stopping=stops_early)
    model, scores, real = world(policy, grain)
    keys = ["a", "b"] if policy.method_spec.per_context else [POOLED]
    contexts = (keys * STEPS)[:STEPS]
    ample = run_stream(model, policy, scores, MemoryStore.holding(dict.fromkeys(keys, real)), contexts)
    store = MemoryStore.holding(dict.fromkeys(keys, real[: policy.size]))
    try:
        made = run_stream(model, policy, scores, store, contexts)
    except PoolExhaustedError as error:
        for key in keys:
            store.add(key, real[policy.size : policy.size + error.needed.get(key or "all", 0)])
        made = run_stream(model, policy, scores, store, contexts)
    assert made.z.tolist() == ample.z.tolist()


def test_the_screen_and_early_stopping_spare_most_real_rows(model_of, run_stream):
    rng = np.random.default_rng(0)
    model, label = model_of(rng.normal(size=4096), rng.normal(size=300)), rng.random(1000) < 0.1
    scores, real = rng.normal(size=1000) + 6 * label, rng.normal(size=199_000)
    policy = Policy("c-pp-screen", mode="fresh")
    made = run_stream(model, policy, scores, MemoryStore.holding({POOLED: real}))
    assert made.alarm[label].mean() > 0.97
    assert made.queried.mean() < label.mean() + 0.05
    assert made.rows_used.mean() < policy.calibration_size / 7
    assert (made.z == made.q)[~made.queried].all()


def test_a_context_without_calibration_rows_may_alarm_but_earns_no_budget(model_of, run_stream):
    real = np.random.default_rng(0).normal(size=2000)

    def after(context, score):
        store = MemoryStore.holding({"known": real})
        return run_stream(model_of(real, real), Policy(), [score, 0.0], store, [context, "known"])

    quiet, known, unknown = after("known", 0.0), after("known", 9.0), after("unknown", 9.0)
    assert unknown.alarm[0]
    assert unknown.calibrated.tolist() == [False, True]
    assert quiet.threshold[1] == unknown.threshold[1] < known.threshold[1]


@pytest.mark.parametrize("method", ["c-coad", "c-pp-coad", "c-pp-screen"])
def test_a_source_with_no_rows_for_a_context_gives_it_no_guarantee(model_of, run_stream, method):
    real = np.random.default_rng(0).normal(size=2000)
    store = MemoryStore(lambda key, count, received: np.empty(0), frozenset([POOLED]))
    policy = Policy(method)
    made = run_stream(model_of(real, real), policy, [9.0, 0.0], store)
    assert (made.alarm[0], made.calibrated[0], made.rows_used[0]) == (True, False, 0)
    assert made.threshold[1] == run_stream(model_of(real, real), policy, [0.0, 0.0], store).threshold[1]


def test_pooled_and_per_context_methods_do_not_share_a_fresh_row():
    store = MemoryStore.holding({POOLED: np.arange(9.0), "a": np.arange(9.0)})
    assert Pool(store, {"a": 4}).peek(POOLED, 2).tolist() == [4, 5]
    assert Pool(store, {POOLED: 6, "a": 4}).peek("a", 9).tolist() == [6, 7, 8]


class Careless:
    needs_full_z = False

    def __init__(self, thresholds):
        self.thresholds = thresholds

    def run(self, z, earns, state, refine=None):
        return self.thresholds(len(z)), state


@pytest.mark.parametrize(
    ("thresholds", "message"),
    [
        (lambda rows: np.full(rows, 0.1), "did not call `refine`"),
        (lambda rows: 0.1, "one threshold for each row"),
        (lambda rows: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_rule_that_breaks_its_contract_is_refused(model_of, run_stream, thresholds, message):
    real = np.arange(500.0)
    policy = Policy("c-coad", mode="fresh", rule=Careless(thresholds))
    with pytest.raises(InputError, match=message):
        run_stream(model_of(real, real), policy, [1.0, 2.0], MemoryStore.holding({POOLED: real}))
