"""Entities' pasts in the ledger.

Training adds the pasts that the history gives. Once the stream has a row of an entity, its past is the stream's own,
and each batch replaces it. No record could list those, so the state holds the sum of their digests. A roster is
kept in the same way, as the past of no entity.
"""

from collections.abc import Iterable, Iterator
from hashlib import sha256
from itertools import islice
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from tasks.ledger.database.opening import LedgerError
from tasks.ledger.database.tables import history_pasts, pasts
from tasks.ledger.entities.keys import filed_under, newest_by_entity
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import HISTORY_PASTS

ROSTER = "Roster"
"""The key of a roster. An entity's is folded, so it has no capital."""
_ROWS_A_STATEMENT = 200
_UPSERT = (
    "INSERT INTO pasts (stream_id, entity, past) VALUES (:stream_id, :entity, :past) "
    "ON CONFLICT (stream_id, entity) DO UPDATE SET past = excluded.past"
)


class StoredPasts:
    """Serves one transaction. `scopes` are the model's."""

    def __init__(self, writer: Writer, scopes: list[str]) -> None:
        self._writer, (self._scope, *self._others) = writer, scopes
        self._fetched: dict[str, int] = {}
        self.counted_elsewhere = 0
        """Entities that were asked for, and have a past only under another of the scopes."""

    def fetch(self, keys: list[str]) -> Iterator[tuple[str, bytes]]:
        names = {filed_under(key, self._scope): key for key in keys}
        for name, packed in newest_by_entity(self._writer, pasts, "past", names):
            self._fetched[name] = _digest(name, packed)
            yield names.pop(name), _unpacked(packed)
        unknown = set(names.values())
        for key, content in pasts_of_history(self._writer, self._scope, list(names.values())):
            unknown.remove(key)
            yield key, content
        self.counted_elsewhere += len(unknown) - len(without_past(self._writer, self._others, unknown))

    def drop(self, keys: list[str]) -> None:
        names = [filed_under(key, self._scope) for key in keys]
        unread = newest_by_entity(self._writer, pasts, "past", set(names) - self._fetched.keys())
        self._fetched |= {name: _digest(name, packed) for name, packed in unread}
        own = sa.delete(pasts).where(
            pasts.c.stream_id == self._writer.stream_id, pasts.c.entity == sa.bindparam("name")
        )
        self._writer.connection.execute(own, [{"name": name} for name in names])

    def save(self, contents: Iterable[tuple[str, bytes]]) -> None:
        """Every past that was fetched must be among these, or have been dropped."""
        state = self._writer.state
        total = int(state.pasts_digest or "0", 16) - sum(self._fetched.values())
        for rows in _as_rows(self._writer, self._scope, contents):
            total += sum(_digest(row["entity"], row["past"]) for row in rows)
            self._writer.connection.execute(sa.text(_UPSERT), rows)
        state.pasts_digest, self._fetched = _as_text(total), {}


def pasts_of_history(view: View, scope: str, keys: list[str], before: int | None = None) -> Iterator[tuple[str, bytes]]:
    """What the latest training gave these entities, or the latest before a record."""
    names = {filed_under(key, scope): key for key in keys}
    found = newest_by_entity(view, history_pasts, "past", names, before)
    return ((names[name], _unpacked(packed)) for name, packed in found)


def not_in_stream(view: View, scope: str, keys: Iterable[str]) -> list[str]:
    """Those of these entities of which the stream has decided no row."""
    return _absent(view, pasts, scope, keys)


def add_history_pasts(writer: Writer, scope: str, contents: Iterable[tuple[str, bytes]], version: int) -> None:
    total, count, seq = 0, 0, writer.head.seq + 1
    for rows in _as_rows(writer, scope, contents):
        total, count = total + sum(_digest(row["entity"], row["past"]) for row in rows), count + len(rows)
        writer.connection.execute(sa.insert(history_pasts), [row | {"seq": seq} for row in rows])
    writer.append(HISTORY_PASTS, {"model_version": version, "rows": count, "digest": _as_text(total)})


def pasts_digest(view: View, seq: int | None = None) -> str:
    """Of the stream's own pasts, or of those that a record added. Empty if there is none."""
    query = view.rows(pasts if seq is None else history_pasts, "entity", "past")
    query = query if seq is None else query.where(history_pasts.c.seq == seq)
    rows = view.connection.execute(query, execution_options={"yield_per": _ROWS_A_STATEMENT})
    return _as_text(sum(_digest(name, packed) for name, packed in rows))


def without_past(view: View, scopes: list[str], keys: Iterable[str]) -> list[str]:
    """An entity counts once, however many of the scopes have a past of it."""
    left = list(keys)
    for scope in scopes:
        left = _absent(view, history_pasts, scope, _absent(view, pasts, scope, left))
    return left


def _absent(view: View, table: sa.TableClause, scope: str, keys: Iterable[str]) -> list[str]:
    names = {filed_under(key, scope): key for key in keys}
    present = dict(newest_by_entity(view, table, "entity", names))
    return [key for name, key in names.items() if name not in present]


def _as_rows(view: View, scope: str, contents: Iterable[tuple[str, bytes]]) -> Iterator[list[dict[str, Any]]]:
    rows = (
        {"stream_id": view.stream_id, "entity": filed_under(key, scope), "past": _packed(each)}
        for key, each in contents
    )
    while some := list(islice(rows, _ROWS_A_STATEMENT)):
        yield some


def _packed(content: bytes) -> bytes:
    return len(content).to_bytes(8, "little") + pa.compress(content, "lz4", asbytes=True)


def _unpacked(packed: bytes) -> bytes:
    try:
        return pa.decompress(packed[8:], int.from_bytes(packed[:8], "little"), "lz4", asbytes=True)
    except (pa.ArrowException, OSError, OverflowError, MemoryError, TypeError) as error:
        raise LedgerError("The past of an entity is damaged. Run `cppcoad audit verify`.") from error


def _digest(name: str, packed: bytes) -> int:
    # SQLite lets any type into any column, which must show as a difference.
    digest = sha256(str(name).encode())
    digest.update(packed if isinstance(packed, bytes) else b"")
    return int.from_bytes(digest.digest())


def _as_text(total: int) -> str:
    return f"{total % 2**256:064x}" if total % 2**256 else ""
