"""A seeded simulation of the closed loop: verdicts feed the pool, and a new scorer then decides against it.

Rows have a load and a delay. The first scorer watches the load, so a harmless nightly backup alarms, while the
anomalies show in the delay. The second scorer learns that from verdicts on one stream. Its pool comes from another.
"""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from cppcoad.rows.contexts import POOLED
from cppcoad.stream.metrics import Rates, decayed_sums, events
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore

ALPHA, STREAMS, VERDICTS = 0.1, 30, 600


def rows(rng, count, backups=0.05, anomalies=0.05):
    kind = rng.choice(3, count, p=[1 - backups - anomalies, backups, anomalies])
    return rng.normal(size=(count, 2)) + np.array([[0, 0], [7, -2], [0, 3.5]])[kind], kind == 2


def load(points):
    return points[:, 0]


@pytest.fixture(scope="module")
def loop(model_of, run_stream):
    def decide(policy, score, pool, stream):
        model = model_of(score(pool), score(pool))
        return run_stream(model, policy, score(stream), MemoryStore.holding({POOLED: score(pool)})).alarm

    def run(rule, seed):
        """The error rate and the recall of the second scorer, by what fed its pool."""
        rng, policy = np.random.default_rng(seed), Policy("c-coad", ALPHA, rule=rule, seed=seed)
        (taught, taught_truth), (past, past_truth), (new, truth) = (rows(rng, n) for n in (1000, 15_000, 4000))
        alarmed = decide(policy, load, rows(rng, 2000, 0, 0)[0], past)
        drawn = rng.permutation(len(past))[:VERDICTS]
        score = LogisticRegression().fit(taught, taught_truth).decision_function
        checked = past[drawn[~past_truth[drawn]]]
        pools = {
            "spot checks": checked,
            "the first scorer's cleared alarms": past[alarmed & ~past_truth],
            "its own cleared alarms": past[decide(policy, score, checked, past) & ~past_truth],
        }
        for fed, pool in pools.items():
            alarm, nothing = decide(policy, score, pool[:VERDICTS], new), np.zeros(len(new))
            rate = (alarm & ~truth).sum() / max(1, alarm.sum())
            if rule == "lord":
                sums = decayed_sums(events(alarm, truth.astype(float), nothing, nothing), policy.delta)
                rate = Rates.of(sums, policy.eta).sfdr_low.mean()
            yield fed, (rate, alarm[truth].mean())

    return run


@pytest.mark.parametrize("rule", ["bh", "lord"])
def test_the_bound_holds_with_spot_checks_and_fails_with_cleared_alarms(loop, rule):
    runs = [dict(loop(rule, seed)) for seed in range(STREAMS)]
    figures = {case: np.array([run[case] for run in runs]) for case in runs[0]}
    rate, recall = ({case: each[:, column].mean() for case, each in figures.items()} for column in (0, 1))
    error = {case: each[:, 0].std(ddof=1) / np.sqrt(STREAMS) for case, each in figures.items()}

    # The tolerance is two standard errors of the mean over the streams.
    sound, biased = "spot checks", "the first scorer's cleared alarms"
    assert rate[sound] <= ALPHA + 2 * error[sound] and recall[sound] > 0.6
    assert rate[biased] > ALPHA + 2 * error[biased]
    # Against the scorer that raised them, cleared alarms break no bound. They cost it its recall.
    assert recall["its own cleared alarms"] < recall[sound] / 2
