"""Finding the rows of entities. They are filed under a digest, which any database can hold and index."""

from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from tasks.ledger.ledger import View
from tasks.ledger.records.chain import digest_of

_KEYS_A_QUERY = 400


def filed_under(key: str, scope: str = "") -> str:
    return digest_of([scope, key])[:32]


def newest_by_entity(
    view: View, table: sa.TableClause, column: Any, names: Iterable[str], before: int | None = None
) -> Iterator[tuple[str, Any]]:
    """For each of these digests that has a row: this column of the newest one, or of the newest before a record.

    Each costs one look into an index, however many rows the entity has.
    """
    entity, wanted = table.c.entity, sa.literal_column("wanted.column1", sa.Text)
    # A range, not `=`. Where one entity has most rows, PostgreSQL would walk all rows by `seq` to find another's.
    up_to = (
        entity <= wanted if before is None else sa.tuple_(entity, table.c.seq) < sa.tuple_(wanted, sa.literal(before))
    )
    order = [table.c[name].desc() for name in ("entity", "seq", "incident") if name in table.c]
    newest = view.rows(table, column).where(entity >= wanted, up_to).order_by(*order).limit(1)
    lookup, names = newest.compile(view.connection, compile_kwargs={"literal_binds": True}), list(names)
    for start in range(0, len(names), _KEYS_A_QUERY):
        values = ", ".join(f"('{name}')" for name in names[start : start + _KEYS_A_QUERY])
        found = view.connection.exec_driver_sql(f"SELECT column1, ({lookup}) FROM (VALUES {values}) AS wanted").all()
        yield from ((name, value) for name, value in found if value is not None)


def using(view: View, table: str, index: str) -> str:
    """SQLite must be told which index to use, and SQLAlchemy cannot tell it. So such statements are text."""
    return f"{table} INDEXED BY {index}" if view.connection.dialect.name == "sqlite" else table


def execute(view: View, query: str, **values: int | str) -> sa.CursorResult[*tuple[Any, ...]]:
    return view.connection.execute(sa.text(query), {"stream": view.stream_id, **values})
