"""Seeded simulations of choosing rows for verdicts, cleaning a pool by them, and estimating recall."""

import numpy as np
from scipy.stats import false_discovery_control

from cppcoad.pvalues import outranking, real_p_value
from cppcoad.review.cleaning import pool_suspects, scorer_suspects
from cppcoad.review.ranking import pick_rows
from cppcoad.review.recall import estimate_recall

ALPHA, POOLS = 0.1, 60


def scores_of(rng, count):
    is_anomaly = rng.random(count) < 0.08
    return rng.normal(size=count) + 3 * is_anomaly, is_anomaly


def outcome(clean):
    """The mean false share, its standard error and the mean recall, against pools that `clean` has cleaned."""
    figures = []
    for seed in range(POOLS):
        rng = np.random.default_rng(seed)
        (pool, is_anomaly), (stream, truth) = scores_of(rng, 4000), scores_of(rng, 4000)
        kept = np.sort(pool[~clean(rng, pool, is_anomaly)])
        alarm = false_discovery_control(real_p_value(*outranking(kept, stream), 1.0, len(kept))) <= ALPHA
        figures.append([(alarm & ~truth).sum() / max(1, alarm.sum()), alarm[truth].mean()])
    shares, recalls = np.array(figures).T
    return shares.mean(), shares.std(ddof=1) / np.sqrt(POOLS), recalls.mean()


def reviewed(rng, pool, is_anomaly):
    labels, drawn = np.full(len(pool), np.nan), rng.choice(np.argsort(-pool)[:450], 90, replace=False)
    labels[drawn] = is_anomaly[drawn]
    return labels


def test_ninety_verdicts_clean_a_pool_of_three_hundred_anomalies_within_the_target():
    def by_sample(rng, pool, is_anomaly):
        labels = reviewed(rng, pool, is_anomaly)
        return (labels == 1) | pool_suspects(pool, labels, ~np.isnan(labels))

    def down_to_the_last_anomaly(rng, pool, is_anomaly):
        return pool >= pool[reviewed(rng, pool, is_anomaly) == 1].min()

    share, error, recall = outcome(by_sample)
    assert share <= ALPHA + 2 * error and recall > 0.5
    assert outcome(lambda *rows: reviewed(*rows) == 1)[2] < 0.05
    share, error, _ = outcome(down_to_the_last_anomaly)
    assert share > ALPHA + 2 * error


def test_a_list_of_known_anomalies_speaks_for_no_other_row():
    rng = np.random.default_rng(0)
    pool, is_anomaly = scores_of(rng, 4000)
    listed = np.where(is_anomaly, 1.0, np.nan)
    assert not pool_suspects(pool, listed, np.zeros(4000, dtype=bool)).any()
    assert not pool_suspects(pool, listed, is_anomaly).any()

    # Once every anomaly is known, an earlier sample must not condemn the nominal rows that are left.
    sample = reviewed(rng, pool, is_anomaly)
    assert pool_suspects(pool, sample, ~np.isnan(sample)).sum() > 100
    assert pool_suspects(pool, np.fmax(sample, listed), ~np.isnan(sample)).sum() < 10


def test_the_picks_find_both_kinds_of_anomaly_and_the_scorer_is_spared_the_rest():
    rng = np.random.default_rng(0)
    kind = rng.choice(3, 3000, p=[0.93, 0.06, 0.01])
    matrix = rng.normal(size=(3000, 5)) + np.array([[0, 0, 0, 0, 0], [4, 4, 0, 0, 0], [0, 0, -5, 5, 0]])[kind]
    labels, for_pool = np.full(3000, np.nan), rng.random(3000) < 0.5
    labels[np.flatnonzero(kind == 1)[:3]] = 1
    for _ in range(3):
        picked = [pick.position for pick in pick_rows(matrix, labels, for_pool, np.isnan(labels), 25, seed=0)]
        assert len(set(picked)) == 25 and np.isnan(labels[picked]).all()
        labels[picked] = kind[picked] > 0
    assert np.nansum(labels) > 40 and (labels[kind == 2] == 1).sum() >= 3

    suspects, unreviewed = scorer_suspects(matrix, labels, for_pool, seed=0), np.isnan(labels) & ~for_pool
    assert not suspects[~unreviewed].any()
    assert suspects[unreviewed & (kind == 1)].mean() > 0.9 and suspects[unreviewed & (kind == 0)].mean() < 0.02


def test_a_history_with_few_rows_left_gives_what_it_has():
    matrix, labels = np.arange(8.0).reshape(4, 2), np.array([1, 0, np.nan, np.nan])
    picks = pick_rows(matrix, labels, np.array([True, False, True, False]), np.isnan(labels), 25, seed=0)
    assert sorted(pick.position for pick in picks) == [2, 3]


def test_the_interval_covers_recall_for_spot_checks_and_not_for_verdicts_on_alarms():
    rng, covered = np.random.default_rng(0), {"random": [], "alarms first": []}
    for _ in range(300):
        is_anomaly = rng.random(2000) < 0.1
        alarm = rng.random(2000) < np.where(is_anomaly, 0.6, 0.005)
        for name, chosen in {"random": np.arange(200), "alarms first": np.argsort(~alarm, kind="stable")[:200]}.items():
            estimate = estimate_recall(alarm[chosen].tolist(), is_anomaly[chosen].tolist())
            covered[name].append(estimate["recall_low"] <= 0.6 <= estimate["recall_high"])
    # 95%, less two standard errors of 300 trials.
    assert np.mean(covered["random"]) >= 0.925 and np.mean(covered["alarms first"]) < 0.1
