import subprocess
import sys
from datetime import timedelta

import pytest

from configs.loading import build_settings
from cppcoad.errors import InputError
from tests.samples import sample_rows


@pytest.fixture
def deployed(prefect_url, tmp_path):
    from flows.deployments import deployments

    return lambda **schedule: deployments(build_settings({"schedule": schedule}, tmp_path / "cppcoad.yaml"))


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"detect": "61 * * * *"}, "schedule.detect.*not a cron line"),
        ({"retrain": "once in a blue moon"}, "schedule.retrain.*not a cron line"),
        ({"retrain": "0 0 30 2 *"}, "schedule.retrain.*never"),
        ({"detect": "99999999999w"}, "more than a year"),
        ({"timezone": "Mars/Olympus"}, "schedule.timezone"),
        ({"timezone": "Europe"}, "schedule.timezone"),
        ({"timezone": "", "detect": None, "retrain": None}, "schedule.timezone"),
    ],
)
def test_a_bad_schedule_is_refused(deployed, schedule, message):
    with pytest.raises(InputError, match=message):
        deployed(**schedule)


def test_a_restart_does_not_put_an_interval_off(deployed):
    first, second = (deployed(retrain="1w")["retrain"].schedules[0].schedule for _ in range(2))
    assert first.interval == timedelta(weeks=1)
    assert first.anchor_date == second.anchor_date


def test_a_schedule_that_is_turned_off_leaves_the_server(deployed):
    from prefect import get_client

    for retrain, count in (("1d", 1), (None, 0)):
        deployment = deployed(retrain=retrain)["retrain"].model_copy(update={"name": "turned-off"})
        with get_client(sync_client=True) as client:
            assert len(client.read_deployment(deployment.apply()).schedules) == count


@pytest.mark.parametrize(
    ("line", "zone", "hours"),
    [
        ("6h", "UTC", 6),
        ("*/15 * * * *", "Europe/Berlin", 0.25),
        ("30 2 * * *", "UTC", 24),
        ("30 2 * * *", "Europe/Berlin", 25),
        ("0,30 9-17 * * 1-5", "UTC", 63.5),
        ("0 0 1 * *", "UTC", 31 * 24),
    ],
)
def test_a_run_is_not_late_within_the_longest_pause_of_its_schedule(prefect_url, tmp_path, line, zone, hours):
    from flows.deployments import longest_pauses

    schedule = {"detect": line, "retrain": None, "timezone": zone}
    assert longest_pauses(build_settings({"schedule": schedule}, tmp_path / "cppcoad.yaml")) == {"detect": hours * 3600}


def test_archiving_is_deployed_only_once_it_has_an_age(prefect_url, project):
    from flows.archive import archive_flow
    from flows.deployments import deployments, longest_pauses

    assert list(deployments(project.settings)) == list(longest_pauses(project.settings)) == ["detect", "retrain"]
    project.decide(sample_rows(20, seed=1))
    assert archive_flow(str(project.settings.file))["decisions"] == 0
    with project.settings.file.open("a") as file:
        file.write("archive: {after: 0s}\n")
    assert deployments(project.settings)["archive"].entrypoint == "flows.runtime.scheduled.archive_flow"
    assert longest_pauses(project.settings)["archive"] == 86400
    assert archive_flow(str(project.settings.file))["decisions"] == 20


def test_the_scheduled_flows_import_no_table_library():
    script = "import sys, flows.runtime.scheduled; print({'pandas', 'sklearn', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
