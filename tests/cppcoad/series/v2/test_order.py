"""Rows that come out of order, late, or with a time that cannot be right."""

import numpy as np
import pandas as pd
import pytest

from tests.series_samples import at, during, fitted, metrics


@pytest.fixture
def rows():
    rows = metrics(9, swing=10, hosts=["a", "b"])
    rows.loc[during(rows, at(8, "10:00"), "3h"), "cpu"] += 30
    return rows


def run(rows, *batches):
    detector = fitted(rows[rows.index < at(7)])
    decisions = pd.concat([detector.detect(batch) for batch in batches])
    return decisions, detector.incidents()[["entity", "start", "end", "alarms", "open"]].sort_values(
        "entity", ignore_index=True
    )


@pytest.mark.parametrize("order", ["newest first", "shuffled"])
def test_a_batch_is_judged_in_time_order_and_answered_in_its_own(rows, order):
    new = rows[rows.index >= at(7)]
    positions = np.arange(len(new))[::-1] if order == "newest first" else np.random.default_rng(0).permutation(len(new))
    (expected, wanted), (decisions, found) = run(rows, new), run(rows, new.iloc[positions])
    same = ["entity", "score", "alarm", "guarantee"]
    pd.testing.assert_frame_equal(decisions[same], expected[same].iloc[positions])
    pd.testing.assert_frame_equal(found, wanted)
    assert len(found) == 2 and decisions.sort_values("step").index.is_monotonic_increasing


def test_every_late_row_counts_as_late_is_judged_and_changes_no_other(rows):
    new = rows[rows.index >= at(7)].copy()
    is_late, is_early = during(new, at(7, "02:00"), "6h"), new.index < at(8)
    new.loc[at(7, "03:00"), "cpu"] += 30
    batches = new[is_early & ~is_late], new[is_late], new[~is_early]
    decisions, _ = run(rows, *batches)
    late = decisions[decisions["guarantee"] == "none"]
    assert late.index.equals(new.index[is_late]) and set(late.index[late["alarm"]]) == {at(7, "03:00")}
    assert decisions.drop(late.index)["score"].equals(run(rows, *batches[::2])[0]["score"])


@pytest.mark.parametrize("when", ["2099-01-01", "1970-01-01", "1970-01-01 00:00:01"])
@pytest.mark.parametrize("host", ["a", "unknown"])
@pytest.mark.parametrize("value", [50.0, 500.0])
def test_a_misdated_row_is_flagged_and_changes_no_other_decision_and_no_incident(rows, when, host, value):
    new, cut = rows[rows.index >= at(7)], 2 * (288 + 130)
    stray = pd.DataFrame({"cpu": value, "host": host}, pd.DatetimeIndex([when], tz="UTC", name="time"))
    expected, wanted = run(rows, new)
    for batches in ([new[:cut], stray, new[cut:]], [pd.concat([new[:cut], stray, new[cut : cut + 6]]), new[cut + 6 :]]):
        decisions, found = run(rows, *batches)
        assert decisions.loc[stray.index, ["guarantee", "alarm"]].to_numpy().tolist() == [["none", False]]
        same = ["score", "alarm", "incident", "guarantee"]
        pd.testing.assert_frame_equal(decisions.drop(stray.index)[same], expected[same], check_index_type=False)
        pd.testing.assert_frame_equal(found, wanted)


def test_one_row_from_next_month_makes_no_other_late(rows):
    new = rows[rows.index >= at(7)]
    decisions, found = run(rows, new[:100], new[100:101].shift(30, "D"), new[102:])
    assert set(decisions["guarantee"]) == {"empirical"} and found["start"].tolist() == [at(8, "10:00")] * 2


def test_a_stream_that_goes_on_twenty_years_later_is_taken_up(rows):
    decisions, found = run(rows, rows[rows.index >= at(7)].shift(7 * 1044, "D"))
    assert (decisions["guarantee"] == "none").sum() == 2 * 7 and len(found) == 2
