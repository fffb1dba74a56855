import numpy as np
import pytest

from cppcoad import InputError
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore
from cppcoad.thresholds import FixedThreshold


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "c-pp-screen", "rule": "saffron"}, "the screen"),
        ({"method": "c-pp-screen", "rule": "addis"}, "the screen"),
        ({"mode": "fresh", "rule": "saffron", "early_stopping": True}, "early stopping"),
        ({"method": "stat-ad", "rule": "saffron"}, "fixed threshold"),
        ({"method": "fc-coad", "rule": FixedThreshold(0.1)}, "fixed threshold"),
    ],
)
def test_unsound_combinations_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Policy(**settings)


@pytest.mark.parametrize(
    ("settings", "guarantee"),
    [
        ({}, "empirical"),
        ({"mode": "fresh"}, "proved"),
        ({"mode": "fresh", "method": "c-pp-screen"}, "proved"),
        ({"mode": "fresh", "rule": "saffron"}, "proved"),
        ({"mode": "fresh", "rule": "addis"}, "empirical"),
        ({"mode": "fresh", "rule": FixedThreshold(0.1)}, "none"),
        *(({"mode": "fresh", "method": m}, "none") for m in ["po-coad", "c-po-coad", "stat-ad", "fc-coad"]),
    ],
)
def test_only_what_is_proved_is_called_proved(settings, guarantee):
    assert Policy(**settings).guarantee == guarantee


def test_early_stopping_is_on_wherever_it_changes_no_decision():
    assert Policy(mode="fresh").stops_early
    assert not Policy(mode="fresh", rule="saffron").stops_early
    assert not Policy(mode="fresh", early_stopping=np.False_).stops_early


@pytest.mark.parametrize("method", ["c-coad", "c-pp-coad", "c-pp-screen"])
@pytest.mark.parametrize(("alpha", "delta", "eta"), [(0.1, 0.95, 1), (0.05, 0.9, 2), (0.2, 0.99, 1)])
def test_the_rows_for_a_sure_alarm_are_just_enough(model_of, run_stream, method, alpha, delta, eta):
    policy = Policy(method, alpha, delta, eta, ties="conservative")
    model = model_of(np.zeros(9), np.zeros(9), decay=0.0)
    needed = policy.rows_for_sure_alarm(0.5)

    def last_step(rows):
        return run_stream(model, policy, [0.0] * 300 + [9.0], MemoryStore.holding({POOLED: np.zeros(rows)}))

    assert last_step(needed).threshold[-1] == pytest.approx(policy.quiet_threshold)
    assert last_step(needed).alarm[-1]
    assert not last_step(needed - 1).alarm[-1]
