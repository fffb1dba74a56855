"""Opening the ledger's database, SQLite or PostgreSQL, and bringing its format up to date."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError

REVISION = "0001"
_MIGRATION_LOCK = 0x63707063
_BUSY_SECONDS = 600


class LedgerError(CppcoadError):
    """The ledger cannot be read or written. What was committed stays."""


def parse_url(text: str, setting: str, settings: Settings) -> sa.URL:
    """With secrets filled in, psycopg as PostgreSQL's driver, and a SQLite path relative to the settings."""
    try:
        url = sa.make_url(with_secrets(text, setting))
    except (sa.exc.ArgumentError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Setting {setting} must be a database URL like postgresql://host/name.") from None
    if url.drivername in {"postgres", "postgresql"}:
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database:
        return url.set(database=str(settings.path(url.database)))
    return url


def create_engine(url: sa.URL, **options: Any) -> sa.Engine:
    try:
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True, **options)
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        cure = "Install its SQLAlchemy driver."
        if url.get_backend_name() == "postgresql":
            cure = 'In the checkout of cppcoad: pip install ".[postgres]"'
        raise InputError(f"There is no driver for {url.drivername}. {cure}") from error


def open_database(settings: Settings) -> sa.Engine:
    url = sa.URL.create("sqlite", database=str(settings.home / "ledger.db"))
    if settings.stores.ledger:
        url = parse_url(settings.stores.ledger, "stores.ledger", settings)
    if url.get_backend_name() == "postgresql":
        engine = create_engine(url)
    elif url.get_backend_name() == "sqlite" and url.database:
        Path(url.database).parent.mkdir(parents=True, exist_ok=True)
        engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None})
        sa.event.listen(engine, "connect", _tune_sqlite)
    else:
        raise InputError("Setting stores.ledger must name a SQLite file or a PostgreSQL database.")
    with transaction(engine, write=False) as connection:
        revision = _revision(connection)
    if revision != REVISION:
        _migrate(engine)
    return engine


@contextmanager
def transaction(engine: sa.Engine, write: bool) -> Iterator[sa.Connection]:
    """A reader sees one snapshot throughout; a writer commits all or nothing."""
    with reaching_ledger(engine), engine.connect() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
        elif not write:
            connection.execution_options(isolation_level="REPEATABLE READ")
        yield connection
        connection.commit()


@contextmanager
def reaching_ledger(engine: sa.Engine) -> Iterator[None]:
    try:
        yield
    except (sa.exc.DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        cause = without_secrets(str(getattr(error, "orig", error))).splitlines()[0]
        raise LedgerError(
            f"The ledger at {engine.url.host or engine.url.database} failed: {cause}. Nothing was half written. "
            "Check free space, rights and stores.ledger, then run the command again."
        ) from error


def _tune_sqlite(connection: Any, _: Any) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA cache_size = -65536")


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("cppcoad_version"):
        return None
    revision = connection.exec_driver_sql("SELECT version_num FROM cppcoad_version").scalar()
    if revision is not None and revision > REVISION:
        raise LedgerError(
            f"This ledger has format {revision}, from a newer cppcoad; this one reads up to {REVISION}. "
            "Upgrade cppcoad."
        )
    return revision


def _migrate(engine: sa.Engine) -> None:
    from alembic import command
    from alembic.config import Config

    if engine.dialect.name == "sqlite":
        # Readers then never wait for a long batch. Two processes cannot switch the mode at once.
        with FileLock(f"{engine.url.database}.lock"), reaching_ledger(engine), engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    with transaction(engine, write=True) as connection:
        if engine.dialect.name == "postgresql":
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        command.upgrade(config, REVISION)
