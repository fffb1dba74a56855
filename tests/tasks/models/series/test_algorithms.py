"""A stream that changes its series algorithm. The second one here is the first with another constant."""

from dataclasses import replace

import pytest

from cppcoad import CppcoadError, Detector, InputError
from cppcoad.series.bundle import ALGORITHMS
from cppcoad.series.past import Pasts
from cppcoad.series.v1.constants import VERSION_1
from tasks.models import versions
from tasks.stream.audit.replay import replay
from tests.samples import series_rows

SECOND = replace(VERSION_1, version=1000, constants=VERSION_1.constants._replace(centre_rows=50))


@pytest.fixture
def second_is_fitted(monkeypatch):
    monkeypatch.setitem(ALGORITHMS, SECOND.version, SECOND)
    monkeypatch.setattr("cppcoad.series.fitting.VERSION_1", SECOND)
    yield
    versions._open.cache_clear()


def first_difference(project):
    versions._open.cache_clear()
    with project.ledger.reading() as view:
        return next((each["step"] for each in replay(project.settings, view)["first"]), None)


def test_each_decision_records_its_algorithm_and_replays_by_it(series, stream_rows, second_is_fitted, monkeypatch):
    series.decide(stream_rows[:300])
    assert series.run("train", "--json").json["series"]["algorithm"] == SECOND.version
    assert series.run("promote", "--force", "--reason", "to try it").exit_code == 0
    series.decide(stream_rows[300:600])
    assert series.run("rollback").exit_code == 0
    series.decide(stream_rows[600:])

    shown = [series.run("audit", "show", "--step", step, "--json").json for step in (300, 301, 601)]
    assert [each["series"]["algorithm"] for each in shown] == [1, SECOND.version, 1]
    assert first_difference(series) is None and series.run("audit", "verify").exit_code == 0
    monkeypatch.setitem(ALGORITHMS, SECOND.version, replace(SECOND, constants=VERSION_1.constants))
    assert first_difference(series) in range(301, 601)


def test_a_past_or_a_model_of_another_algorithm_is_refused(second_is_fitted, monkeypatch, tmp_path):
    detector = Detector(time="time", series=True).fit(series_rows(200).drop(columns="host"))
    stream = detector._stream
    with pytest.raises(CppcoadError, match="past is of series algorithm 1000"):
        Pasts(replace(stream.model, algorithm=VERSION_1), 1).load(*next(stream.pasts.dumps()))

    detector.save(tmp_path / "saved")
    assert Detector.load(tmp_path / "saved").summary()["algorithm"].tolist() == [SECOND.version]
    monkeypatch.delitem(ALGORITHMS, SECOND.version)
    with pytest.raises(InputError, match="algorithm 1000, from a newer cppcoad"):
        Detector.load(tmp_path / "saved")
