import numpy as np
import pytest

from tasks.operations.health.status import current_metrics
from tasks.report.tables.timeline import Series, Timeline, markers_of
from tasks.stream.detection.epochs import start_epoch
from tests.samples import sample_rows

FRESH = ("calibration.mode=fresh", "calibration.size=20")


def timeline_of(project, **options):
    with project.ledger.reading() as view:
        return Timeline(view, **options)


def test_a_bucket_may_be_filled_in_pieces():
    series = Series(3)
    series.add(np.array([0, 0, 2]), np.array([1.0, 3.0, 9.0]))
    series.add(np.array([2, 2]), np.array([2.0, 4.0]))
    series.add(np.array([], dtype=int), np.array([]))
    np.testing.assert_equal([series.least, series.mean, series.most], [[1, np.nan, 2], [2, np.nan, 5], [3, np.nan, 9]])


def test_buckets_keep_the_extremes_and_count_every_step(project):
    project.decide(sample_rows(300, seed=1), sample_rows(200, seed=2))
    exact, coarse, decided = timeline_of(project), timeline_of(project, buckets=5), project.decisions()
    assert exact.is_exact and not coarse.is_exact
    assert exact["sfdr_low"].mean[-1] == pytest.approx(current_metrics(project.ledger.state())["sfdr"])
    np.testing.assert_allclose(coarse["sfdr_high"].most, exact["sfdr_high"].mean.reshape(5, 100).max(axis=1))
    alarms = decided[decided["alarm"] == 1]
    lowest = np.fmin(coarse["alarm"].least, coarse["false_alarm"].least)
    np.testing.assert_equal(lowest, alarms.groupby((alarms["step"] - 1) // 100)["z"].min().to_numpy())
    assert coarse["false_alarm"].count.sum() == (alarms["label"] == 0).sum()
    assert sum(coarse[name].count.sum() for name in ("quiet", "alarm", "false_alarm")) == 500


def test_fresh_rows_are_saved_against_the_size_that_each_step_had(project):
    project.with_settings(*FRESH).decide(sample_rows(10, seed=1))
    project.with_settings(*FRESH, "calibration.size=30").decide(sample_rows(5, seed=2))
    timeline = timeline_of(project)
    assert timeline.saving.unit == "rows"
    assert timeline.saving.saved == 10 * 20 + 5 * 30 - project.decisions()["rows_used"].sum() > 0
    assert timeline.has_bounds


def test_reuse_saves_queries_and_a_step_without_a_guarantee_saves_none(project):
    project.decide(sample_rows(100, seed=1), sample_rows(30, seed=2).assign(protocol="new"))
    timeline = timeline_of(project)
    assert (timeline.saving.unit, timeline.without_guarantee, timeline.has_bounds) == ("queries", 30, False)
    assert timeline.saving.saved == 100 - project.decisions()["queried"].sum() > 0


def test_each_epoch_has_its_own_target_and_a_marker(project):
    project.decide(sample_rows(30, seed=1))
    stricter = project.with_settings("detection.alpha=0.05")
    start_epoch(stricter.ledger, stricter.settings, "stricter")
    with project.ledger.reading() as view:
        assert markers_of(view) == []
    stricter.decide(sample_rows(10, seed=2))
    assert timeline_of(project)["target"].mean.tolist() == [0.1] * 30 + [0.05] * 10
    with project.ledger.reading() as view:
        assert [(marker.place, marker.label) for marker in markers_of(view)] == [(0.75, "epoch 2")]
