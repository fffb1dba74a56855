"""The same project on SQLite and on a real PostgreSQL."""

import shutil
from contextlib import ExitStack

import pytest
import sqlalchemy as sa

from tests.postgres import database
from tests.samples import SETTINGS, Project, sample_rows


@pytest.fixture(scope="module")
def postgres_for_module():
    with database() as url:
        yield url.render_as_string(hide_password=False)


@pytest.fixture
def on_postgres(new_project):
    """Makes the trained project with its ledger in a database of an encoding, which then gets these defaults."""
    with ExitStack() as databases:

        def make(encoding="UTF8", **defaults):
            url = databases.enter_context(database("template0", f"ENCODING '{encoding}' LOCALE 'C'"))
            original = new_project(url.database)
            moved = original.with_settings(_ledger_at(url))
            with original.ledger.engine.connect() as source, moved.ledger.engine.begin() as target:
                for name in ("streams", "records", "pool"):
                    rows = source.exec_driver_sql(f"SELECT * FROM {name}").mappings().all()
                    target.execute(sa.table(name, *map(sa.column, rows[0])).insert(), list(map(dict, rows)))
                for name, value in defaults.items():
                    target.exec_driver_sql(f"ALTER DATABASE {url.database} SET {name} = '{value}'")
            return moved

        yield make


@pytest.fixture(scope="session")
def trained_on_postgres(cppcoad, tmp_path_factory):
    with database() as url:
        original = Project(tmp_path_factory.mktemp("trained"), cppcoad, (_ledger_at(url),))
        (original.folder / "cppcoad.yaml").write_text(SETTINGS)
        (original.folder / "inbox").mkdir()
        original.write("history/first.csv", sample_rows(4000, seed=0))
        outcome = original.run("train")
        assert outcome.exit_code == 0, outcome.stderr
        yield original, url.database


@pytest.fixture(params=["sqlite", "postgresql"])
def new_on_each_database(request, tmp_path):
    if request.param == "sqlite":
        yield request.getfixturevalue("new_project")
        return
    original, template = request.getfixturevalue("trained_on_postgres")
    with ExitStack() as databases:

        def copy(name):
            url = databases.enter_context(database(template))
            return Project(shutil.copytree(original.folder, tmp_path / name), original.command, (_ledger_at(url),))

        yield copy


@pytest.fixture
def on_each_database(new_on_each_database):
    return new_on_each_database("project")


def _ledger_at(url):
    return f"stores.ledger={url.render_as_string(hide_password=False)}"
