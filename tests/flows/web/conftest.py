import pytest
from starlette.testclient import TestClient

from flows.web.access import Access
from flows.web.console import create_console
from tests.samples import sample_rows


@pytest.fixture(scope="session")
def console():
    """Makes a client of a project's console, as if that listened on `address`."""

    def make(project, token="", address="127.0.0.1"):
        settings = project.settings
        app = create_console(lambda: settings, Access(settings.serve, address, token))
        return TestClient(app, "http://127.0.0.1:4280", follow_redirects=False)

    return make


@pytest.fixture(scope="session")
def decided_once(trained, tmp_path_factory):
    """400 rows without labels or times. Tests that write work on a copy."""
    project = trained.copy(tmp_path_factory.mktemp("console") / "decided")
    project.decide(sample_rows(400, seed=1, anomaly_rate=0.2).drop(columns="attack"))
    return project


@pytest.fixture
def decided(decided_once, tmp_path):
    return decided_once.copy(tmp_path / "decided")
