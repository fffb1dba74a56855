"""A stream that changes its series algorithm."""

from dataclasses import replace

import pytest

from cppcoad import CppcoadError, Detector, InputError
from cppcoad.series.bundle import ALGORITHMS
from cppcoad.series.past import Pasts
from tasks.models import versions
from tasks.stream.audit.replay import replay
from tests.samples import Project, series_rows


def first_difference(project):
    versions._open.cache_clear()
    try:
        with project.ledger.reading() as view:
            return next((each["step"] for each in replay(project.settings, view)["first"]), None)
    finally:
        versions._open.cache_clear()


def test_a_stream_moves_to_algorithm_2_and_back_and_each_decision_replays_by_its_own(
    cppcoad, tmp_path, stream_rows, monkeypatch
):
    old = Project(tmp_path, cppcoad)
    old.write("history.csv", series_rows(7 * 96, stream_rows["host"].unique()))
    old.run("init", "history.csv", "--time", "time", "--entity", "host", "--set", "series.algorithm=1")
    assert old.run("train").exit_code == 0
    new, rows = old.with_settings("series.algorithm=2"), stream_rows.replace({"host": {"web": "not in the history"}})
    (waiting,) = new.decide(rows[:300])
    assert "series.algorithm has no effect yet" in waiting["notices"][0]
    assert new.run("train", "--json").json["series"]["algorithm"] == 2
    assert new.run("promote", "--force", "--reason", "algorithm 2").exit_code == 0
    assert "notices" not in new.decide(rows[300:600])[0]
    assert new.run("status", "--json").json["entities"] == 4
    assert old.run("rollback").exit_code == 0
    old.decide(rows[600:])

    shown = [old.run("audit", "show", "--step", step, "--json").json for step in (300, 301, 601)]
    assert [each["series"]["algorithm"] for each in shown] == [1, 2, 1]
    assert first_difference(old) is None and old.run("audit", "verify").exit_code == 0
    monkeypatch.setitem(ALGORITHMS, 2, replace(ALGORITHMS[2], constants=ALGORITHMS[2].constants._replace(fast=0.5)))
    assert first_difference(old) in range(301, 601)


def test_a_past_or_a_model_of_another_algorithm_is_refused(monkeypatch, tmp_path):
    detector = Detector(time="time", series=True, algorithm=2).fit(series_rows(200).drop(columns="host"))
    stream = detector._stream
    with pytest.raises(CppcoadError, match="past is of series algorithm 2"):
        Pasts(replace(stream.model, algorithm=ALGORITHMS[1]), 1).load(*next(stream.pasts.dumps()))

    detector.save(tmp_path / "saved")
    assert Detector.load(tmp_path / "saved").summary()["algorithm"].tolist() == [2]
    monkeypatch.delitem(ALGORITHMS, 2)
    with pytest.raises(InputError, match="algorithm 2, from a newer cppcoad"):
        Detector.load(tmp_path / "saved")
