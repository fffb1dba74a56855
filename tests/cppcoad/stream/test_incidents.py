from types import SimpleNamespace

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import NO_TIME, SECOND
from cppcoad.stream.incidents import IncidentTracker

GAP = 10


def group(rows, tracker=None, first_step=1):
    """Each row is an entity, a second or None, and a score, which alarms unless it is 0."""
    entities, seconds, scores = zip(*rows, strict=True)
    decided = SimpleNamespace(
        misdated=None,
        changes=None,
        alarm=np.array(scores) > 0,
        score=np.array(scores),
        step=np.arange(len(rows)) + first_step,
    )
    times = np.array([NO_TIME if second is None else second * SECOND for second in seconds])
    tracker, contexts = tracker or IncidentTracker(), ContextSpec("e").assign(pd.DataFrame({"e": entities}))
    numbers = tracker.add(decided, contexts, times, GAP, lambda at: [[scores[row]] for row in at])
    return numbers.tolist(), tracker


def test_an_incident_has_a_start_an_end_and_a_peak_and_only_its_entity_closes_it():
    rows = [
        ("a", 0, 1),
        ("b", 1, 1),
        ("A", 10, 3),
        ("a", 20, 2),
        ("a", 30, 0),
        ("a", 31, 0),
        ("a", 32, 1),
        ("c", 99, 0),
    ]
    numbers, tracker = group(rows)
    assert numbers == [1, 2, 1, 1, 0, 0, 3, 0]
    first, second, _ = (incident for _, incident in tracker.changed.values())
    assert (first.start, first.peak_time, first.end) == (0, 10 * SECOND, 20 * SECOND)
    assert (first.alarms, first.peak_step, first.reasons, first.is_open, second.is_open) == (3, 3, [3], False, True)


def test_a_late_alarm_joins_if_it_is_near_and_one_without_a_time_always_does():
    numbers, tracker = group([("a", 50, 1), ("a", 45, 1), ("a", None, 1), ("a", 5, 1)])
    assert numbers == [1, 1, 1, 2] and tracker.changed[1][1].start == 45 * SECOND


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.none() | st.integers(0, 60), st.integers(0, 2)), min_size=1))
def test_one_batch_gives_what_single_rows_give(rows):
    numbers, whole = group(rows)
    single = IncidentTracker()
    assert [group([row], single, step)[0][0] for step, row in enumerate(rows, 1)] == numbers
    assert single.changed == whole.changed and single.open == whole.open
