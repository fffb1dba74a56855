import pytest

from tests.samples import Project, series_rows

HOSTS = ["web", "=db", "Ünï"]
HISTORY = 3 * 7 * 96


@pytest.fixture(scope="session")
def stream_rows():
    """Three days: a spike on `web`, and on `=db` a shift that lasts."""
    rows = series_rows(10 * 96, HOSTS)[HISTORY:].reset_index(drop=True)
    rows.loc[90, "cpu"] += 25
    rows.loc[(rows.index >= 300) & (rows["host"] == "=db"), "load"] -= 20
    return rows


@pytest.fixture(scope="session")
def trained_series(cppcoad, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("series"), cppcoad)
    project.write("history.csv", series_rows(10 * 96, HOSTS)[:HISTORY])
    started = project.run("init", "history.csv", "--time", "time", "--entity", "host", "--set", "stream=series")
    assert "taken as series in time order, one for each 'host'" in started.stdout, started.stderr
    trained = project.run("train")
    assert "3 entities with 2 features, a row every 15 minutes" in trained.stdout, trained.stderr
    return project


@pytest.fixture
def new_series(trained_series, tmp_path):
    return lambda name: trained_series.copy(tmp_path / name)


@pytest.fixture
def series(new_series):
    return new_series("series")
