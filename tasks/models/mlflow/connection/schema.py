"""The revision of MLflow's tables, and migrating the workspace's own. MLflow has no public API for either."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from alembic.script import ScriptDirectory
from mlflow import __version__
from mlflow.store.db import utils

from cppcoad.log import log
from tasks.models.mlflow.connection.errors import TrackingError


def read_revision(uri: str) -> str | None:
    """None for a new database. It has one try, where MLflow's client would go on for 100 seconds."""
    utils._make_parent_dirs_if_sqlite(uri)
    with _engine(uri) as engine:
        return utils._get_schema_version(engine)


def needs_migration(revision: str | None) -> bool:
    newest, *older = _known_revisions()
    if revision not in (None, newest, *older):
        raise TrackingError(
            f"MLflow's database has schema {revision}, from a newer MLflow than {__version__}. "
            "Upgrade MLflow here: `pip install --upgrade mlflow`."
        )
    return revision in older


def migrate(database: Path, revision: str | None) -> None:
    """MLflow's migrations are no transaction, so a copy is migrated, and then written back in one."""
    backup, scratch = (database.with_name(f"{database.name}.{end}") for end in (f"before-{__version__}", "migrating"))
    for copy in backup, scratch:
        copy.unlink(missing_ok=True)
        _copy(database, copy)
    try:
        with _engine(sqlite_uri(scratch)) as engine:
            utils._upgrade_db(engine)
    except Exception as error:
        cause = str(error).partition("\n")[0][:200]
        raise TrackingError(
            f"MLflow {__version__} cannot migrate {database} from schema {revision}: {cause}. It is unchanged. "
            "Install the earlier MLflow, or move the file away: the next run rebuilds it from the ledger."
        ) from error
    else:
        _copy(scratch, database)
    finally:
        scratch.unlink()
    log.info(f"MLflow's store was migrated for MLflow {__version__}. The old one is kept as {backup}")


def sqlite_uri(database: Path) -> str:
    return f"sqlite:///{quote(str(database))}"


@cache
def _known_revisions() -> list[str]:
    """Newest first."""
    return [each.revision for each in ScriptDirectory.from_config(utils._get_alembic_config("")).walk_revisions()]


@contextmanager
def _engine(uri: str) -> Iterator[Any]:
    engine = utils.create_sqlalchemy_engine(uri)
    try:
        yield engine
    finally:
        engine.dispose()


def _copy(source: Path, target: Path) -> None:
    """Through SQLite, which respects the locks of other processes."""
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)
