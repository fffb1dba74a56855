"""Simulations of the guarantee. Each has a control, which shows that its bound can fail."""

from dataclasses import replace

import numpy as np
import pytest

from cppcoad.rows.contexts import POOLED
from cppcoad.stream import engine
from cppcoad.stream.metrics import Rates, decayed_sums, events
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore

ALPHA, STEPS = 0.1, 80
LEVELS = np.array([0.005, 0.02, 0.05, 0.1, 0.25, 0.5, 0.75])


def smooth(rng, count):
    return rng.normal(size=count)


def tied(rng, count):
    """Five in six scores are 0, as a forest's are."""
    return np.maximum(0, np.floor(rng.normal(size=count)))


# How nominal scores are drawn, and how the twin's are.
WORLDS = {
    "perfect": (smooth, smooth),
    "wrong": (smooth, lambda rng, count: 0.7 * rng.normal(size=count) - 1),
    # Calls half of the nominal rows extreme and the rest utterly ordinary.
    "adversarial": (smooth, lambda rng, count: np.zeros(count)),
    # The worst case for the active gate: every Q is small but not 0, so some go unchecked.
    "sly": (smooth, lambda rng, count: np.where(rng.random(count) < 0.1, 9.0, -9.0)),
    "tied": (tied, tied),
}


class QueryAlways:
    """No threshold is exceeded, so the screen records Z in full."""

    needs_full_z = False

    def run(self, z, earns, state, refine=None):
        for step in range(len(z)):
            refine(step, np.inf)
        return np.full(len(z), np.inf), state


@pytest.fixture
def excess_of_z(model_of, run_stream):
    """By how many standard errors P(Z <= level) exceeds the level, at the worst level."""

    def measure(world, steps=5000, size=9, **settings):
        nominal, twin = WORLDS[world]
        rng = np.random.default_rng(0)
        # Without decay, even a useless twin gets the most trust.
        model = model_of(twin(rng, 4096), nominal(rng, 200), decay=0.0)
        store = MemoryStore.holding({POOLED: nominal(rng, steps * size)})
        policy = Policy(mode="fresh", size=size, early_stopping=False, **settings)
        z = run_stream(model, policy, nominal(rng, steps), store).z
        return (((z[:, None] <= LEVELS).mean(axis=0) - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) / steps)).max()

    return measure


@pytest.fixture
def simulate(model_of, run_stream, record_property):
    """The highest mean sFDR over the steps, its standard error there, and recall."""

    def measure(world, holdout=200, rate=0.1, size=199, decay=0.0, **settings):
        nominal, twin = WORLDS[world]
        policy, rng = Policy(alpha=ALPHA, size=size, **settings), np.random.default_rng(0)
        runs, pool_rows = (100, size * STEPS) if policy.mode == "fresh" else (300, size)
        curves, caught = [], []
        for run in range(runs):
            model = model_of(twin(rng, 512), nominal(rng, holdout), decay)
            label = rng.random(STEPS) < rate
            store = MemoryStore.holding({POOLED: nominal(rng, pool_rows)})
            made = run_stream(model, replace(policy, seed=run), nominal(rng, STEPS) + 5 * label, store)
            sums = decayed_sums(events(made.alarm, label * 1.0, made.queried, made.rows_used), policy.delta)
            curves.append(Rates.of(sums, policy.eta).sfdr_high)
            caught += made.alarm[label].tolist()
        mean, error = np.mean(curves, axis=0), np.std(curves, axis=0) / np.sqrt(runs)
        figures = mean.max(), error[mean.argmax()], sum(caught) / max(1, len(caught))
        record_property("figures", np.round(figures, 3).tolist())
        return figures

    return measure


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize(
    "settings",
    [{}, {"ties": "conservative"}, {"method": "c-pp-screen", "rule": QueryAlways()}],
    ids=["active", "conservative", "screen"],
)
def test_z_is_a_p_value_within_four_standard_errors(excess_of_z, world, settings):
    assert excess_of_z(world, **settings) < 4


@pytest.mark.parametrize("world", ["wrong", "adversarial", "sly"])
def test_control_the_proxy_alone_is_no_p_value(excess_of_z, world):
    assert excess_of_z(world, method="c-po-coad") > 4


def test_control_z_without_its_inflation_is_no_p_value(excess_of_z, monkeypatch):
    monkeypatch.setattr(engine, "active_p_value", lambda real, trust: real)
    assert excess_of_z("sly") > 4


def test_control_a_p_value_that_can_be_zero_is_none(excess_of_z, monkeypatch):
    monkeypatch.setattr(engine, "real_p_value", lambda above, equal, tie, size: (above + equal) / (size + 1))
    assert excess_of_z("perfect") > 4


# The bound on mean sFDR is α itself, with no allowance for sampling error.
@pytest.mark.parametrize("mode", ["reuse", "fresh"])
@pytest.mark.parametrize("world", ["perfect", "wrong", "adversarial", "tied"])
def test_the_active_gate_holds_sfdr_at_every_step(simulate, world, mode):
    sfdr, _, recall = simulate(world, mode=mode)
    assert sfdr <= ALPHA
    assert recall > 0.5  # Never to alarm would hold it too.


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
@pytest.mark.parametrize(("world", "holdout"), [("wrong", 200), ("adversarial", 200), ("wrong", 10), ("tied", 10)])
def test_the_screen_holds_sfdr_at_every_step(simulate, world, holdout, mode):
    sfdr, _, recall = simulate(world, holdout, method="c-pp-screen", mode=mode)
    assert sfdr <= ALPHA
    assert recall > 0.5


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
@pytest.mark.parametrize("rule", ["saffron", "addis"])
def test_adaptive_rules_hold_sfdr_at_every_step(simulate, rule, mode):
    # Their thresholds are lower than LORD's, so an alarm takes more rows.
    size = Policy(rule=rule).rows_for_sure_alarm(0.5)
    sfdr, _, recall = simulate("wrong", size=size, rule=rule, mode=mode)
    assert sfdr <= ALPHA
    assert recall > 0.5


def test_a_stream_without_anomalies_holds_sfdr_within_three_standard_errors(simulate):
    """Here every alarm is false and the rule spends all of its budget, so the bound is nearly tight."""
    sfdr, error, _ = simulate("perfect", rate=0, method="c-coad")
    assert sfdr <= ALPHA + 3 * error


@pytest.mark.parametrize("world", ["wrong", "adversarial"])
def test_control_the_proxy_only_method_breaks_sfdr(simulate, world):
    sfdr, error, _ = simulate(world, method="c-po-coad")
    assert sfdr > ALPHA + 3 * error


def test_control_a_screen_that_skips_the_real_rows_breaks_sfdr(simulate, monkeypatch):
    monkeypatch.setattr(engine, "active_p_value", lambda real, trust: 0 * real)
    sfdr, error, _ = simulate("wrong", 10, method="c-pp-screen")
    assert sfdr > ALPHA + 3 * error
