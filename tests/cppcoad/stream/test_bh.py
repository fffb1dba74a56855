"""The rule `bh`: its definition, and seeded simulations of it behind the screen, each with a control."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from cppcoad.model.model import Model
from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore
from cppcoad.thresholds import bh
from cppcoad.thresholds.bh import WindowedBH

ALPHA = 0.1
SCREEN = Policy("c-pp-screen", rule="bh")
STREAMS = 40


def p_values(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(count) < 0.05, rng.beta(0.2, 60, count), rng.random(count))


def thresholds(z, state=None, refine=None):
    return WindowedBH(ALPHA).run(z, np.ones(len(z), dtype=bool), state or {}, refine)


def test_a_step_alarms_exactly_when_scipy_finds_it_a_discovery_of_its_window():
    z = p_values(13_000)
    alarm = z <= thresholds(z)[0]
    close_calls = np.flatnonzero(z < 0.02)
    for row in close_calls:
        window = z[max(0, row - 9_999) : row + 1]
        padded = np.append(np.ones(max(0, 500 - len(window))), window)
        assert alarm[row] == (false_discovery_control(padded)[-1] <= ALPHA), row
    assert 0.3 < alarm[close_calls].mean() < 0.9
    assert not alarm[z >= 0.02].any()


def test_thresholds_do_not_depend_on_the_batches_and_the_state_stays_bounded():
    z = p_values(35_000)
    cuts = np.sort([*np.random.default_rng(1).integers(len(z), size=60), 0, 499, 500, 9_999, 10_000, 10_001])
    state, pieces = {}, []
    for batch in np.split(z, cuts):
        found, state = thresholds(batch, json.loads(json.dumps(state)))
        pieces.append(found)
    whole, last = thresholds(z)
    assert np.array_equal(np.concatenate(pieces), whole)
    assert state == last
    assert state["z"] == z[-10_000:][z[-10_000:] <= ALPHA].tolist()


def test_a_bound_that_is_not_refined_and_a_step_that_does_not_earn_count_as_one():
    quiet = thresholds(np.ones(2000))[0]
    assert np.array_equal(thresholds(np.full(2000, 0.006), refine=lambda *_: pytest.fail("beyond reach"))[0], quiet)
    assert np.array_equal(WindowedBH(ALPHA).run(np.zeros(2000), np.zeros(2000, dtype=bool), {})[0], quiet)
    assert thresholds(np.full(2000, 0.006))[0][-1] == pytest.approx(ALPHA)


@dataclass(frozen=True)
class World:
    """Nominal scores are N(0, 1) and anomalies N(3.5, 1). The holdout is a fifth of the pool, as in training."""

    pool: int = 2000
    steps: int = 5000
    twin_spread: float = 1.0
    tied: bool = False
    timing: str = "steady"
    rate: float = 0.05

    def draw(self, seed):
        rng, at = np.random.default_rng(seed), np.arange(self.steps)
        chance = {"steady": self.rate, "bursts": at % 2000 // 100 == 10, "stops": 0.1 * (at < 5000)}[self.timing]
        truth = rng.random(self.steps) < chance
        twin, holdout, pool, stream = (rng.normal(size=n) for n in (4096, self.pool // 5, self.pool, self.steps))
        scores = [self.twin_spread * twin, holdout, pool, stream + 3.5 * truth]
        # Five in six nominal rows then score 0, and most others 1.
        return [np.floor(each).clip(0, 3) if self.tied else each for each in scores], truth


WORLDS = {
    "a twin too narrow": World(twin_spread=0.4),
    "a twin too wide": World(twin_spread=3),
    "heavy ties": World(tied=True),
    # BH starts only where the pool times the anomaly rate is above 1/α.
    "a pool of 100": World(pool=100, rate=0.15),
    "bursts": World(timing="bursts", steps=12_000),
    "anomalies that stop": World(timing="stops", steps=25_000),
}


@pytest.fixture(scope="module")
def simulate(model_of, run_stream):
    def run(world, policy=SCREEN, nudge=0.0):
        """Alarms, queries and the truth, each with a row for each stream."""
        runs = []
        for seed in range(STREAMS):
            (twin, holdout, pool, stream), truth = world.draw(seed)
            store = MemoryStore.holding({POOLED: pool})
            decided = run_stream(model_of(twin, holdout), replace(policy, seed=seed), stream + nudge, store)
            runs.append((decided.alarm, decided.queried, truth))
        return np.swapaxes(runs, 0, 1)

    return run


def holds(alarm, truth, target=ALPHA):
    """The streams' mean false share is within the target, give or take two standard errors."""
    shares = (alarm & ~truth).sum(axis=1) / alarm.sum(axis=1).clip(1)
    return shares.mean() <= target + 2 * shares.std(ddof=1) / len(shares) ** 0.5


@pytest.mark.parametrize("name", WORLDS)
def test_the_screen_holds_the_false_share_and_keeps_the_recall_on_few_queries(simulate, name):
    alarm, queried, truth = simulate(WORLDS[name])
    always = simulate(WORLDS[name], replace(SCREEN, method="c-coad"))[0]
    # No more is promised for the window after anomalies stop.
    until = 5000 if WORLDS[name].timing == "stops" else None
    assert holds(alarm[:, :until], truth[:, :until])
    assert alarm[truth].sum() >= 0.97 * always[truth].sum() > 0.3 * truth.sum()
    # One nominal row in 21 outranks a holdout of 20, and the screen seldom dares to pass such a row over.
    assert queried.mean() <= truth.mean() + 0.05 + (1 / 21 if WORLDS[name].pool == 100 else 0)


def test_control_trusting_a_narrow_twin_fails(simulate):
    alarm, _, truth = simulate(WORLDS["a twin too narrow"], replace(SCREEN, method="c-po-coad"))
    assert not holds(alarm, truth)


def test_control_trusting_the_tail_of_a_wide_twin_loses_the_recall(simulate, monkeypatch):
    checked, _, truth = simulate(WORLDS["a twin too wide"])
    monkeypatch.setattr(Trust, "tail_checked", property(lambda trust: trust))
    assert simulate(WORLDS["a twin too wide"])[0][truth].sum() < 0.97 * checked[truth].sum()


def test_control_breaking_ties_for_the_alarm_fails(simulate):
    alarm, _, truth = simulate(WORLDS["heavy ties"], nudge=1e-9)
    assert not holds(alarm, truth)


def test_a_pool_of_100_holds_for_rare_anomalies_too_unless_a_p_value_can_be_zero(simulate, monkeypatch):
    alarm, _, truth = simulate(World(pool=100, rate=0.02))
    assert holds(alarm, truth)
    monkeypatch.setattr(
        "cppcoad.stream.engine.real_p_value", lambda above, equal, _, size: (above + equal) / (size + 1)
    )
    alarm, _, truth = simulate(World(pool=100, rate=0.02))
    assert not holds(alarm, truth)


def test_control_a_fixed_threshold_fails_on_bursts(simulate):
    alarm, _, truth = simulate(WORLDS["bursts"], Policy("fc-coad", alpha=0.01))
    assert not holds(alarm, truth)


@pytest.mark.parametrize(("window", "falls_quiet"), [(bh.WINDOW, True), (10**6, False)], ids=["window", "control"])
def test_a_stream_falls_quiet_one_window_after_its_anomalies_stop(simulate, monkeypatch, window, falls_quiet):
    monkeypatch.setattr(bh, "WINDOW", window)
    alarm = simulate(WORLDS["anomalies that stop"])[0]
    assert (alarm[:, 15_000:].mean() <= 1 / 5000) == falls_quiet


@pytest.mark.parametrize("method", ["c-coad", "c-pp-coad", "c-pp-screen"])
@pytest.mark.parametrize("mode", ["reuse", "fresh"])
def test_a_lone_row_alarms_if_it_is_far_beyond_the_pool_and_not_if_just_beyond(model_of, run_stream, method, mode):
    rng = np.random.default_rng(0)
    stream = np.append(np.zeros(3000), [4.5, 50.0])
    store = MemoryStore.holding({POOLED: rng.normal(size=400_000 if mode == "fresh" else 99)})
    policy = Policy(method, rule="bh", mode=mode, size=99, ties="conservative")
    decided = run_stream(model_of(rng.normal(size=4096), rng.normal(size=200)), policy, stream, store)
    assert np.flatnonzero(decided.alarm).tolist() == [3001]
    assert np.array_equal(decided.alarm, decided.z <= decided.threshold)


@pytest.mark.parametrize("method", ["c-coad", "c-pp-coad"])
def test_early_stopping_reads_less_and_changes_no_threshold(model_of, run_stream, method):
    (twin, holdout, _, stream), _ = World(steps=600, rate=0.15).draw(0)
    # Every query gets the same rows, however many the last one read.
    rows = np.tile(np.random.default_rng(1).normal(size=499), 700)
    early, full = (
        run_stream(
            model_of(twin, holdout),
            Policy(method, rule="bh", mode="fresh", size=499, early_stopping=stops),
            stream,
            MemoryStore.holding({POOLED: rows}),
        )
        for stops in (True, False)
    )
    assert np.array_equal(early.threshold, full.threshold)
    assert np.array_equal(early.alarm, full.alarm)
    assert early.alarm.any()
    assert early.rows_used.sum() < full.rows_used.sum() / 2


def test_a_small_context_gains_from_the_others_scores_at_no_cost_in_false_alarms(model_of, run_stream):
    counts = {"shared": np.zeros(3), "alone": np.zeros(3)}
    for seed in range(STREAMS):
        rng = np.random.default_rng(seed)
        big, small = (model_of(rng.normal(size=4096), rng.normal(size=n)).context_models[POOLED] for n in (2000, 6))
        contexts, truth = np.where(rng.random(4000) < 0.05, "small", "big"), rng.random(4000) < 0.05
        stream, own = rng.normal(size=4000) + 4 * truth, contexts == "small"
        store = MemoryStore.holding({"big": rng.normal(size=10_000), "small": rng.normal(size=30)})
        # A context that the model does not list is served by the pooled model, and lends no scores.
        for name, others in {"shared": {"big": big}, "alone": {}}.items():
            model = Model(None, None, {POOLED: big, "small": small, **others}, np.empty(0))
            alarm = run_stream(model, replace(SCREEN, seed=seed), stream, store, contexts).alarm
            counts[name] += [(alarm & truth & own).sum(), (alarm & ~truth & own).sum(), (truth & own).sum()]
    (caught, false, anomalies), alone = counts["shared"], counts["alone"]
    assert caught / anomalies > 0.8 > 0.4 > alone[0] / anomalies
    assert false / (caught + false) <= ALPHA + 2 * (ALPHA / caught) ** 0.5
