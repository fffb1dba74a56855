"""Opening the ledger's database and bringing its format up to date, and what to tell the user when it fails."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from filelock import FileLock

from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from tasks.ledger.database.connections import cause_of, create_engine, parse_url

REVISION = "0006"
_MIGRATION_LOCK = 0x63707063
_BUSY_SECONDS = 600
_SESSION = {
    # Hashes cover every bit of a float.
    "extra_float_digits": "3",
    # A lock is held, or waited for, as long as a batch or a training takes.
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "transaction_timeout": "0",
    "statement_timeout": "0",
    "lock_timeout": "0",
    # So it is by these that the server frees the lock of a machine that is gone.
    "tcp_keepalives_idle": "60",
    "tcp_keepalives_interval": "10",
    "tcp_keepalives_count": "6",
    # Who has waited for a lock must see what its holder wrote.
    "default_transaction_isolation": "read committed",
    # The driver prepares what it repeats, and a plan that is kept from a small table is ruinous once a batch fills it.
    "plan_cache_mode": "force_custom_plan",
}
"""What the ledger depends on in PostgreSQL, whatever the server, the database or the role has as its default."""


class LedgerError(CppcoadError):
    """The ledger cannot be read or written. What was committed stays."""


class LedgerBusyError(LedgerError):
    """Another writer held the ledger for longer than the caller would wait."""


def open_database(settings: Settings) -> sa.Engine:
    url = sa.URL.create("sqlite", database=str(settings.home / "ledger.db"))
    if settings.stores.ledger:
        url = parse_url(settings.stores.ledger, "stores.ledger", settings)
    if url.get_backend_name() == "postgresql":
        engine = create_engine(url)
        sa.event.listen(engine, "connect", _pin_postgresql)
    elif url.get_backend_name() == "sqlite" and url.database:
        Path(url.database).parent.mkdir(parents=True, exist_ok=True)
        engine = create_engine(url, timeout=_BUSY_SECONDS, isolation_level=None)
        sa.event.listen(engine, "connect", _tune_sqlite)
    else:
        raise InputError("Setting stores.ledger must name a SQLite file or a PostgreSQL database.")
    with transaction(engine, write=False) as connection:
        revision = _revision(connection)
    if revision != REVISION:
        _migrate(engine)
    return engine


@contextmanager
def transaction(
    engine: sa.Engine, write: bool, holder: sa.Connection | None = None, patience: float | None = None
) -> Iterator[sa.Connection]:
    """A reader sees one snapshot throughout; a writer commits all or nothing.

    On the connection that is the `holder` of a lock, nothing can commit once that lock is lost.
    """
    # SQLAlchemy would connect anew, without the lock.
    if holder is not None and holder.invalidated:
        raise LedgerError(describe_failure(engine, ConnectionError("the connection that held the lock was lost")))
    with reaching_ledger(engine), engine.connect() if holder is None else nullcontext(holder) as connection:
        if engine.dialect.name != "sqlite" and not write:
            connection.execution_options(isolation_level="REPEATABLE READ")
        with connection.begin():
            if engine.dialect.name == "sqlite":
                _begin_sqlite(connection, write, patience)
            yield connection


@contextmanager
def reaching_ledger(engine: sa.Engine) -> Iterator[None]:
    try:
        yield
    except (sa.exc.DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        raise LedgerError(describe_failure(engine, error)) from error


def _begin_sqlite(connection: sa.Connection, write: bool, patience: float | None) -> None:
    """SQLite has one writer for all streams, so the stream's own lock does not rule out a wait."""
    if patience is not None:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {round(1000 * patience)}")
    try:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
    except sa.exc.OperationalError as error:
        if patience is not None and getattr(error.orig, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise LedgerBusyError from None
        raise


def _tune_sqlite(connection: Any, _: Any) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    # On macOS, a plain fsync leaves the bytes in the drive's cache.
    connection.execute("PRAGMA fullfsync = ON")
    connection.execute("PRAGMA checkpoint_fullfsync = ON")
    connection.execute("PRAGMA cache_size = -65536")


def _pin_postgresql(connection: Any, _: Any) -> None:
    """By a statement, since a pooler refuses options in the URL. A setting that the server lacks is passed over."""
    encoding = connection.info.parameter_status("server_encoding")
    # With no conversion on the way, the driver's codec tells which texts the database can hold.
    wanted = _SESSION | {"client_encoding": "UTF8" if encoding == "SQL_ASCII" else encoding}
    pairs = ", ".join(f"('{name}', '{value}')" for name, value in wanted.items())
    connection.autocommit = True
    connection.execute(
        f"SELECT set_config(name, value, false) FROM (VALUES {pairs}) AS wanted (name, value) "
        "WHERE current_setting(name, true) IS NOT NULL; "
        # Files move once a batch is committed, so the commit must be on disk. Stricter values stay.
        "SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'"
    )
    connection.autocommit = False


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


class _Failure(NamedTuple):
    what: str
    cure: str
    codes: tuple[str, ...] = ()
    """How PostgreSQL's SQLSTATE or SQLite's error name begins."""


_UNREACHABLE = _Failure(
    "cannot be reached",
    "Check that its server is up, and the address and login in stores.ledger, then run the command again.",
    ("08", "28", "3D", "53300", "57P"),
)
_OTHER = _Failure("failed", "Check the database and stores.ledger, then run the command again.")
_FAILURES = (
    _UNREACHABLE,
    _Failure("is on a full disk", "Make free space there, then run the command again.", ("53100", "SQLITE_FULL")),
    _Failure(
        "failed on its disk",
        "Check the disk and its free space, then run the command again.",
        ("58030", "SQLITE_IOERR"),
    ),
    _Failure(
        "refuses access",
        "Check the rights, and that stores.ledger names a database that can be written, then run the command again.",
        ("25006", "42501", "SQLITE_CANTOPEN", "SQLITE_PERM", "SQLITE_READONLY"),
    ),
    _Failure(
        "refuses the data",
        "The same data would fail again: run `cppcoad audit verify`, and look for constraints added to its tables.",
        ("22", "23", "54", "SQLITE_CONSTRAINT", "SQLITE_MISMATCH", "SQLITE_TOOBIG"),
    ),
    _Failure(
        "is damaged",
        "Check that stores.ledger names a ledger, or restore it from a backup.",
        ("XX001", "XX002", "SQLITE_CORRUPT", "SQLITE_NOTADB"),
    ),
    _Failure("is busy", "Close the program that holds it, then run the command again.", ("55P03", "SQLITE_BUSY")),
)


def describe_failure(engine: sa.Engine, error: BaseException) -> str:
    what, cure, _ = _failure(engine, getattr(error, "orig", error))
    place = engine.url.host or engine.url.database
    return f"The ledger at {place} {what}: {cause_of(error)}. Nothing was half written. {cure}"


def _failure(engine: sa.Engine, error: BaseException) -> _Failure:
    code = getattr(error, "sqlstate", None) or getattr(error, "sqlite_errorname", None)
    if code is None:  # No server has answered.
        is_lost = isinstance(error, ConnectionError | engine.dialect.loaded_dbapi.OperationalError)
        return _UNREACHABLE if is_lost and engine.dialect.name != "sqlite" else _OTHER
    return next((each for each in _FAILURES if code.startswith(each.codes)), _OTHER)
