"""Seeded simulations of streams in which half the rows are degraded, each with a control."""

from dataclasses import replace

import numpy as np
import pytest

from cppcoad.rows.contexts import POOLED
from cppcoad.stream.metrics import decayed_sums
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore

ALPHA, STREAMS, STEPS = 0.1, 40, 4000
POLICIES = {"bh": Policy("c-pp-screen", rule="bh"), "lord": Policy("c-pp-screen")}


def inflating(scores, rng):
    """The fault strikes at random, and makes its rows look anomalous."""
    degraded = rng.random(STEPS) < 0.5
    return scores + 3 * degraded, degraded


def selecting(scores, rng):
    """The fault strikes the most ordinary rows, so that the others are no fair sample."""
    return scores, scores < 0


def dead(scores, rng):
    return scores, np.ones(STEPS, dtype=bool)


@pytest.fixture(scope="module")
def simulate(model_of, run_stream):
    def run(rule, fault, treatment="marked"):
        """For each stream: the alarms, the truth and which rows are degraded. Nominal scores are N(0, 1)."""
        for seed in range(STREAMS):
            rng = np.random.default_rng(seed)
            twin, holdout, pool, noise = (rng.normal(size=count) for count in (4096, 400, 2000, STEPS))
            truth = rng.random(STEPS) < 0.05
            scores, degraded = fault(noise + 3.5 * truth, rng)
            if treatment == "dropped":
                scores, truth, degraded = scores[~degraded], truth[~degraded], degraded[~degraded]
            policy, store = replace(POLICIES[rule], seed=seed), MemoryStore.holding({POOLED: pool})
            marks = degraded if treatment == "marked" else None
            yield run_stream(model_of(twin, holdout), policy, scores, store, degraded=marks).alarm, truth, degraded

    return run


def intact_rate(rule, streams):
    """What the rule bounds, counting only intact rows' alarms: its mean over the streams, and the standard error."""
    rates = []
    for alarm, truth, degraded in streams:
        counted = np.array([alarm & ~degraded & ~truth, alarm & ~degraded], dtype=float)
        false, alarms = counted.sum(axis=1) if rule == "bh" else decayed_sums(counted, POLICIES[rule].delta)
        rates.append(false / max(alarms, 1) if rule == "bh" else (false / (alarms + 1)).mean())
    return np.mean(rates), np.std(rates, ddof=1) / STREAMS**0.5


@pytest.mark.parametrize(
    ("rule", "fault", "control"),
    [("bh", inflating, "unmarked"), ("lord", inflating, "unmarked"), ("bh", selecting, "dropped")],
)
def test_intact_rows_keep_their_guarantee(simulate, rule, fault, control):
    rate, error = intact_rate(rule, simulate(rule, fault))
    assert 0 < rate <= ALPHA + 2 * error
    rate, error = intact_rate(rule, simulate(rule, fault, control))
    assert rate > ALPHA + 2 * error


@pytest.mark.parametrize("rule", POLICIES)
def test_degraded_rows_earn_for_each_other(simulate, rule):
    for (alarm, *_), (usual, *_) in zip(simulate(rule, dead), simulate(rule, dead, "unmarked"), strict=True):
        assert usual.any() and np.array_equal(alarm, usual)
