"""The names that a release offered remain. `surface.json` lists them: add to it, and take nothing out."""

import json
from pathlib import Path

import pytest

from configs.loading import setting_names
from flows.cli.main import cli
from flows.web.access import Access
from flows.web.console import create_console
from flows.web.probes import create_app
from tasks.ledger.decisions.reading import PUBLIC
from tasks.operations.alerts.messages import Alert
from tasks.operations.health.metrics import metric_families
from tasks.operations.health.status import check_up

PROMISED = json.loads(Path(__file__).with_name("surface.json").read_text())


def offered_commands(group=cli, prefix=""):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if hasattr(command, "list_commands"):
            yield from offered_commands(command, f"{name} ")
        else:
            yield prefix + name, {option for parameter in command.params for option in parameter.opts}


@pytest.mark.parametrize("command", PROMISED["commands"])
def test_a_released_command_keeps_its_options(command):
    assert set(PROMISED["commands"][command].split()) <= dict(offered_commands())[command]


def test_released_settings_columns_and_keys_of_alerts_remain():
    assert set(PROMISED["settings"]) <= set(setting_names())
    assert PUBLIC[: len(PROMISED["columns"])] == PROMISED["columns"]
    assert set(PROMISED["alert"]) <= Alert.__required_keys__


def test_released_routes_metrics_and_keys_of_the_status_remain(project):
    settings = project.settings
    apps = create_console(lambda: settings, Access(settings.serve, "127.0.0.1")), create_app(lambda: settings)
    routes = {f"{method} {route.path}" for app in apps for route in app.routes for method in route.methods}
    assert set(PROMISED["routes"]) <= routes
    checkup = check_up(settings)
    assert set(PROMISED["metrics"]) <= {family.name for family in metric_families(settings.stream, checkup)}
    assert set(PROMISED["status"]) <= checkup.status.keys()
