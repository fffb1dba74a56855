"""Connecting to a database that the settings name: the ledger's, or a source's."""

import os
from typing import Any

import sqlalchemy as sa

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings
from cppcoad.errors import InputError

_LIBPQ_DRIVERS = ("postgresql+psycopg", "postgresql+psycopg2")
_CONNECT_SECONDS = 10
_KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3, "tcp_user_timeout": 60_000}
"""A host that is gone is given up after a minute, while a slow query may take as long as it needs."""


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


def create_engine(url: sa.URL, **connect_args: Any) -> sa.Engine:
    uses_libpq = url.drivername in _LIBPQ_DRIVERS
    connect_args |= _time_limits(url) if uses_libpq else {}
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True, connect_args=connect_args)
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        cure = "Install its SQLAlchemy driver."
        if url.get_backend_name() == "postgresql":
            cure = 'In the checkout of cppcoad: pip install ".[postgres]"'
        raise InputError(f"There is no driver for {url.drivername}. {cure}") from error
    if uses_libpq:
        # Ahead of SQLAlchemy's own first queries.
        sa.event.listen(engine, "connect", _ask_for_text, insert=True)
    return engine


def cause_of(error: BaseException) -> str:
    """The driver's own words, without the statement or a secret."""
    return without_secrets(str(getattr(error, "orig", error))).strip().partition("\n")[0].rstrip(".")


def _time_limits(url: sa.URL) -> dict[str, int]:
    """Those that the user has not set. The keepalive settings work together, so they come all or none."""
    limits = {}
    if "connect_timeout" not in url.query and "PGCONNECT_TIMEOUT" not in os.environ:
        limits["connect_timeout"] = _CONNECT_SECONDS
    return limits | (_KEEPALIVES if url.query.keys().isdisjoint(_KEEPALIVES) else {})


def _ask_for_text(connection: Any, _: Any) -> None:
    """Under SQL_ASCII, which means no encoding at all, the driver would hand out bytes."""
    if connection.info.parameter_status("client_encoding") == "SQL_ASCII":
        connection.cursor().execute("SET client_encoding = 'UTF8'")
        connection.commit()
