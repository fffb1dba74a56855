"""One Prefect server for all flow tests, and the command line run in this process."""

import json
import os
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.samples import SETTINGS, Project, sample_rows
from tests.webhook import Webhook

# Two test processes share two cores, and threads would only fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("PREFECT_API_URL", None)
# No test may reach the server of the developer's own Prefect profile.
os.environ["PREFECT_PROFILES_PATH"] = str(Path(__file__).with_name("no-profiles.toml"))


@dataclass
class Outcome:
    exit_code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.stdout, self.stderr
        return json.loads(self.stdout)


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    from configs.loading import build_settings
    from flows.runtime.orchestrator import orchestrator

    with orchestrator(build_settings({}, tmp_path_factory.mktemp("prefect") / "cppcoad.yaml")):
        from prefect.settings import PREFECT_API_URL

        yield PREFECT_API_URL.value()


@pytest.fixture(scope="session")
def cppcoad(prefect_url):
    from flows.cli.main import cli

    def run(*arguments, cwd):
        environment = {"PREFECT_API_URL": prefect_url, "CPPCOAD_OVERRIDES": "[]"}
        with chdir(cwd):
            result = CliRunner().invoke(cli, list(map(str, arguments)), env=environment, catch_exceptions=False)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture(scope="session")
def real_data():
    if "CPPCOAD_DATA" not in os.environ:
        pytest.skip("CPPCOAD_DATA does not name the folder with the thyroid, NSL-KDD, NAB and SKAB files")
    return Path(os.environ["CPPCOAD_DATA"]).resolve()


@pytest.fixture(scope="session")
def trained(cppcoad, tmp_path_factory):
    """A project with a champion and no decisions. Tests work on copies of it."""
    original = Project(tmp_path_factory.mktemp("trained"), cppcoad)
    (original.folder / "cppcoad.yaml").write_text(SETTINGS)
    (original.folder / "inbox").mkdir()
    original.write("history/first.csv", sample_rows(4000, seed=0))
    outcome = original.run("train")
    assert outcome.exit_code == 0, outcome.stderr
    return original


@pytest.fixture
def new_project(trained, tmp_path):
    """Makes a copy of the trained project under a name."""
    return lambda name: trained.copy(tmp_path / name)


@pytest.fixture
def project(new_project):
    return new_project("project")


@pytest.fixture
def webhook(monkeypatch):
    """A receiver at `${HOOK}`."""
    with Webhook() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield receiver


@pytest.fixture(scope="session")
def console():
    """Makes a client of a project's console, as if that listened on `address`."""
    from starlette.testclient import TestClient

    from flows.web.access import Access
    from flows.web.console import create_console

    def make(project, token="", address="127.0.0.1"):
        settings = project.settings
        app = create_console(lambda: settings, Access(settings.serve, address, token))
        return TestClient(app, "http://127.0.0.1:4280", follow_redirects=False)

    return make


@pytest.fixture
def empty_postgres():
    from tests.postgres import database

    with database() as url:
        yield url.render_as_string(hide_password=False)


@pytest.fixture(scope="session")
def trained_fleet(cppcoad, tmp_path_factory):
    """A champion for `troubled_fleet`, on Berlin's clocks."""
    from tests.series_samples import troubled_fleet

    project = Project(tmp_path_factory.mktemp("fleet"), cppcoad)
    project.write("history.csv", troubled_fleet()[0])
    project.run("init", "history.csv", "--time=time", "--entity=host", "--set=series.timezone=Europe/Berlin")
    trained = project.run("train")
    assert trained.exit_code == 0 and "less than two weeks" not in trained.stdout + trained.stderr, trained.stderr
    return project


@pytest.fixture(scope="session")
def decided_fleet(trained_fleet, tmp_path_factory):
    """Tests that write work on a copy."""
    from tests.series_samples import troubled_fleet

    project = trained_fleet.copy(tmp_path_factory.mktemp("fleet") / "decided")
    project.decide(troubled_fleet()[1])
    return project


@pytest.fixture
def fleet(decided_fleet, tmp_path):
    return decided_fleet.copy(tmp_path / "fleet")
