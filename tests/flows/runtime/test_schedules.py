from datetime import timedelta

import pytest

from configs.loading import build_settings
from cppcoad.errors import InputError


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
