"""What to tell the user when the ledger's database fails, by the cause that the database gives."""

from typing import NamedTuple

import sqlalchemy as sa

from tasks.ledger.database.connections import cause_of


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
