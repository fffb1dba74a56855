"""Whatever befalls `detect` or `audit archive`, the next one ends with the ledger of an undisturbed run."""

import random
from itertools import count, takewhile

import pytest

from tests.archive_crash_drill import archive_drill_on
from tests.crash_drill import BATCHES, MODES, drill_on

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("crashes")]


@pytest.fixture(scope="module")
def drill(trained, prefect_url, tmp_path_factory):
    with drill_on(MODES["table"], trained.folder, tmp_path_factory.mktemp("drill"), prefect_url) as drill:
        yield drill


@pytest.fixture(scope="module")
def trained_series(cppcoad, tmp_path_factory):
    project = MODES["series"].untrained(tmp_path_factory.mktemp("series"), cppcoad)
    outcome = project.run("train")
    assert outcome.exit_code == 0, outcome.stderr
    return project.folder


@pytest.fixture(scope="module")
def series_drill(trained_series, prefect_url, tmp_path_factory):
    with drill_on(MODES["series"], trained_series, tmp_path_factory.mktemp("drill"), prefect_url) as drill:
        yield drill


@pytest.fixture(scope="module")
def archive_drill(trained_series, prefect_url, tmp_path_factory):
    with archive_drill_on(trained_series, tmp_path_factory.mktemp("drill"), prefect_url) as drill:
        yield drill


def test_the_drill_raises_alarms_and_draws_on_the_nominal_inbox(drill):
    assert drill.expected["decisions"]["alarm"].any()
    assert drill.expected["records"]["body"].str.contains("the file ").sum() >= 2


@pytest.mark.parametrize(("seed", "at_commit"), [(0, False), (1, False), (2, False), (3, True)])
def test_a_kill_changes_nothing(drill, seed, at_commit):
    drill.kill_and_rerun(random.Random(seed), at_commit)


def test_the_series_drill_has_incidents_that_span_batches_and_a_new_entity(series_drill):
    tables = series_drill.expected
    spans = tables["decisions"].groupby("incident")["batch"].agg(["min", "max"])
    assert set(spans.loc[spans["max"] > spans["min"], "min"]) == set(range(1, BATCHES))
    assert tables["decisions"]["entity"].nunique() == len(tables["pasts"]) == len(tables["history_pasts"]) + 1


@pytest.mark.parametrize(("seed", "at_commit"), [(0, False), (1, False), (3, True)])
def test_a_kill_changes_nothing_for_series(series_drill, seed, at_commit):
    series_drill.kill_and_rerun(random.Random(seed), at_commit)


def test_two_processes_at_once_decide_each_batch_once(drill):
    project = drill.copy()
    outcomes = drill.detect(project, processes=2)
    assert [code for code, _ in outcomes] == [0, 0], outcomes
    assert sum(output.count("Deciding") for _, output in outcomes) == BATCHES
    drill.require_sound(project)


@pytest.mark.parametrize("file_limit", [50_000, 900_000], ids=["at the first batch", "at a later one"])
def test_a_full_disk_gets_a_clear_message_and_loses_nothing(drill, file_limit):
    project = drill.copy()
    ((code, output),) = drill.detect(project, file_limit=file_limit)
    assert code == 1, output
    assert "free space" in output.splitlines()[-1]
    assert "Traceback" not in output
    assert project.ledger.state().batches < BATCHES
    drill.require_sound(project, rerun=True)


def test_a_kill_loses_nothing_while_archiving(archive_drill):
    moments = list(takewhile(bool, (archive_drill.kill_and_rerun(operation=number) for number in count(1, 9))))
    for stage in ("0 of 3", "1 of 3", "2 of 3", "inputs dropped"):
        assert any(stage in moment for moment in moments), moments


def test_two_processes_at_once_archive_each_segment_once(archive_drill):
    project = archive_drill.copy()
    outcomes = archive_drill.run(project, processes=2)
    assert [code for code, _ in outcomes] == [0, 0], outcomes
    archive_drill.require_sound(project)


def test_a_full_disk_stops_archiving_with_a_clear_message_and_loses_nothing(archive_drill):
    project = archive_drill.copy()
    ((code, output),) = archive_drill.run(project, file_limit=50_000)
    assert code == 1 and "free space" in output.splitlines()[-1] and "Traceback" not in output, output
    archive_drill.require_sound(project, rerun=True)
