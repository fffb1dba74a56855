"""Decisions and incidents are the same for any batching, across restarts, and whatever rows come later."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cppcoad import Detector
from tests.samples import series_rows

HISTORY, STREAM = 450, 600


def messy_stream(seed, shape, in_order=False):
    """Spikes, a shift, gaps, infinities, repeated, late and missing times, and an entity that is new."""
    rng = np.random.default_rng(seed)
    rows = series_rows((HISTORY + STREAM) // 3, ["a", "b", "c"], seed, every="1h")
    history, stream = rows[:HISTORY], rows[HISTORY:].reset_index(drop=True)

    def some(count):
        return rng.choice(STREAM, count, replace=False)

    stream.loc[some(12), "cpu"] += rng.uniform(10, 80, 12)
    stream.loc[rng.integers(STREAM) :, "load"] += 30
    stream.loc[some(30), "load"], stream.loc[some(1), "cpu"] = np.nan, np.inf
    stream.loc[some(20), "time"] -= pd.to_timedelta(rng.choice([0] if in_order else [1, 2, 500], 20), unit="h")
    stream.loc[some(5), "time"] = pd.NaT
    history = history[history["host"] != "c"]
    if shape != "long":
        return history, stream
    history, stream = (
        each.melt(["time", "host"], var_name="metric", ignore_index=False).sort_index(kind="stable")
        for each in (history, stream)
    )
    stream = stream.reset_index(drop=True)
    stream.loc[700:, "metric"] = stream.loc[700:, "metric"].replace("load", "new")
    return history, stream


def fitted(history, shape, algorithm=2):
    metric = "metric" if shape == "long" else None
    options = {"time": "time", "entity": "host", "metric": metric, "series": shape != "table", "algorithm": algorithm}
    return Detector.recommended(**options).fit(history)


@pytest.mark.parametrize(("shape", "algorithm"), [*product(["wide", "long"], [1, 2]), ("table", 1)])
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), cuts=st.lists(st.integers(0, STREAM), min_size=1, max_size=6))
def test_batches_restarts_and_later_rows_change_nothing(shape, algorithm, seed, cuts, tmp_path_factory):
    """Algorithm 2 sorts each batch, so this holds for rows in time order."""
    history, stream = messy_stream(seed, shape, in_order=algorithm == 2)
    whole, detector = fitted(history, shape, algorithm), fitted(history, shape, algorithm)
    expected, file = whole.detect(stream), tmp_path_factory.mktemp("saved") / "detector"
    assert expected["incident"].nunique() > 1
    pieces = []
    for start, end in pairwise([0, *sorted(cuts), len(stream)]):
        # Each piece is decided before the later rows exist, and by a detector that was just loaded.
        pieces.append(detector.detect(stream[start:end]))
        detector.save(file)
        detector = Detector.load(file)
    pd.testing.assert_frame_equal(pd.concat(pieces), expected, check_exact=True)
    pd.testing.assert_frame_equal(detector.incidents(), whole.incidents(), check_exact=True)


def test_other_entities_change_nothing():
    history, stream = messy_stream(1, "wide")
    together = fitted(history, "wide").detect(stream).query("entity == 'a'")
    alone = fitted(history.query("host == 'a'"), "wide").detect(stream.query("host == 'a'"))
    pd.testing.assert_frame_equal(together[["score", "threshold", "alarm"]], alone[["score", "threshold", "alarm"]])


def test_explaining_and_a_refused_batch_leave_the_stream_as_it_was():
    history, stream = messy_stream(2, "wide")
    detector = Detector.recommended(time="time", entity="host", max_entities=3).fit(history)
    detector.explain(stream)
    for bad, message in [
        (stream.assign(cpu="high"), "must hold numbers"),
        (stream.assign(time="soon"), "must hold times"),
        (stream.drop(columns="host"), "'host'"),
    ]:
        with pytest.raises(ValueError, match=message):
            detector.detect(bad)
    released = Detector(time="time", entity="host", series=True, max_entities=3).fit(history)
    for hosts, message in [(np.arange(STREAM), "limit is 3"), (stream["host"].replace("a", "d"), "4 entities or more")]:
        with pytest.raises(ValueError, match=message):
            released.detect(stream.assign(host=hosts))
    assert detector.detect([]).empty
    pd.testing.assert_frame_equal(detector.detect(stream), fitted(history, "wide").detect(stream))
