"""Incidents and pasts go on across the archive's edge."""

import pandas as pd
import pytest

from tasks.ledger.archive.store import ArchiveError
from tasks.ledger.entities.incidents import find_incident
from tasks.ledger.entities.search import IncidentFilter, alarms_of_incident, search_incidents
from tasks.report.excerpts import ExcerptReader, Stretch, series_named
from tasks.stream.audit import archiving
from tasks.stream.audit.replay import replay
from tasks.stream.audit.show import describe_decision
from tasks.stream.audit.verify import reanchor, verify
from tasks.stream.detection import chunks
from tasks.stream.review.labelling import label_incident

DROP = "archive.drop_inputs_after=0s"


@pytest.fixture
def batches(stream_rows, monkeypatch):
    """The second ends while the incident of `=db` is open. A segment is one chunk, and a batch has several."""
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    monkeypatch.setattr(archiving, "_MOST_STEPS", 1)
    return stream_rows[:150], stream_rows[150:306], stream_rows[306:600], stream_rows[600:]


def replayed(project, first_batch=1):
    with project.ledger.reading() as view:
        result = replay(project.settings, view, first_batch)
    assert result["ok"], result
    return result["decisions"], result.get("skipped", 0)


def incidents(project):
    with project.ledger.reading() as view:
        for number in range(1, view.state.incidents + 1):
            incident = find_incident(view, number)
            peak = describe_decision(project.settings, view, incident["peak_step"])
            key = series_named(view, incident["reasons"][0]["feature"], peak)
            excerpt = ExcerptReader(view, [key]).read(key, Stretch.of(incident))
            alarms = [(each["step"], each["label"]) for each in alarms_of_incident(view, incident, None, 1000)]
            yield incident, peak["usual"], alarms, excerpt.values.tolist(), excerpt.incidents.tolist()


def test_an_open_incident_goes_on_and_a_closed_one_leaves_the_ledger(new_series, batches):
    project, untouched = new_series("project"), new_series("untouched")
    untouched.decide(*batches)
    project.decide(*batches[:2])
    assert project.archive()["segments"] == 4
    with project.ledger.reading() as view:
        assert [each.incident["entity"] for each in search_incidents(view, IncidentFilter(), None, 9)] == ["=db"]
        assert view.row_counts()["incidents"] == 1 < view.state.incidents
    project.decide(*batches[2:])
    for each in (project, untouched):
        label_incident(each.settings, each.ledger, 2, 1)
    pd.testing.assert_frame_equal(*(each.decisions().drop(columns="decided_at") for each in (project, untouched)))
    for _ in range(2):
        assert list(incidents(project)) == list(incidents(untouched))
        assert [replayed(project, first) for first in (1, 3)] == [(864, 0), (558, 0)]
        assert verify(project.ledger)["problems"] == []
        project.archive()
    with project.ledger.reading() as view:
        assert view.row_counts()["incidents"] == view.state.open_incidents
    assert "are archived" in project.run("alarms").stdout and project.run("report").exit_code == 0


def test_series_replay_from_the_pasts_that_their_dropped_inputs_led_to(series, batches):
    for batch in batches[:2]:
        series.decide(batch)
        series.archive(DROP)
    series.decide(*batches[2:])
    assert replayed(series) == (558, 306) and verify(series.ledger)["problems"] == []
    assert "Dropped for its age" in series.run("audit", "show", "--step", 91).stdout
    assert series.run("report").exit_code == 0

    (pasts,) = series.settings.home.glob("archive/series/pasts/*")
    pasts.unlink()
    assert "pasts" in verify(series.ledger)["problems"][0]
    with pytest.raises(ArchiveError, match="Restore it"):
        series.archive(DROP)
    reanchor(series.ledger, "restored from before those pasts were replaced")
    series.archive(DROP)
    assert replayed(series) == (0, 864) and verify(series.ledger)["problems"] == []


def test_a_batch_that_has_lost_some_inputs_is_skipped_whole(series, batches, monkeypatch):
    series.decide(*batches)
    drop = archiving._drop_inputs
    monkeypatch.setattr(
        archiving, "_drop_inputs", lambda settings, ledger, _, folder: drop(settings, ledger, 406, folder)
    )
    series.archive(DROP)
    assert replayed(series) == (264, 600)
