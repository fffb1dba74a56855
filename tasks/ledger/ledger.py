"""One stream of the ledger: snapshots to read, and transactions to write under its lock."""

import getpass
import heapq
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from hashlib import sha256
from itertools import groupby
from typing import Any, Never, TypeAlias, overload

import sqlalchemy as sa
from filelock import FileLock, Timeout

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from tasks.ledger.archive.reading import ARCHIVED_KINDS, Archive
from tasks.ledger.archive.store import ArchiveStore
from tasks.ledger.database.opening import LedgerBusyError, LedgerError, open_database, reaching_ledger, transaction
from tasks.ledger.database.tables import APPEND_ONLY, cursors, records, streams
from tasks.ledger.database.texts import Texts
from tasks.ledger.records import chain
from tasks.ledger.records.chain import Body, Head, Record, RecordKind, digest_of
from tasks.ledger.records.models import ModelRecord
from tasks.ledger.records.state import Cursor, Follower, State

_PAGE = 500
_POLL_SECONDS = 0.05
_Checked: TypeAlias = Body | Callable[[Body], Never]
"""Just `Body`. mypy infers arguments that may be callables last, and only then can check a dict literal's keys."""


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def who() -> str:
    """CPPCOAD_USER if set, and otherwise the login and the machine."""
    try:
        login = getpass.getuser()
    except (KeyError, OSError):
        login = f"uid {os.getuid()}"
    return os.environ.get("CPPCOAD_USER") or f"{login}@{socket.gethostname()}"


class View:
    """A stream as of one moment. `records` and `record` reach the archive; the other queries do not."""

    def __init__(self, connection: sa.Connection, name: str, store: ArchiveStore, for_update: bool = False) -> None:
        query = sa.select(streams.c.id, streams.c.state).where(streams.c.name == name)
        found = connection.execute(query.with_for_update() if for_update else query).first()
        self.connection, self.name, self._store = connection, name, store
        self.stream_id: int = found.id if found else 0
        self.texts = Texts(connection, self.stream_id)
        self.state_text: str = found.state if found else State().dumps()
        self.state = State.loads(self.state_text)
        self.last: Record[object] | None = self.newest()

    @property
    def head(self) -> Head:
        return self.last.head if self.last else Head()

    @cached_property
    def archive(self) -> Archive:
        return Archive(
            self._store, self.newest(chain.ARCHIVE), self.newest(chain.RETENTION), lambda: self.records(chain.ARCHIVE)
        )

    def rows(self, table: sa.TableClause, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
        """A query of this stream's rows of a table, for this package only. Columns may be given by name."""
        chosen = [table.c[column] if isinstance(column, str) else column for column in columns]
        return sa.select(*chosen).select_from(table).where(table.c.stream_id == self.stream_id)

    @overload
    def records(self, kind: RecordKind[Body], /, *, after: int = 0, until: int = 0) -> Iterator[Record[Body]]: ...
    @overload
    def records(self, *kinds: RecordKind[Any], after: int = 0, until: int = 0) -> Iterator[Record[object]]: ...
    def records(self, *kinds: str, after: int = 0, until: int = 0) -> Iterator[Record[Any]]:
        """Oldest first, read a page at a time. Among several kinds, `RecordKind.matches` tells which is which."""
        found = self._pages(kinds, after, until)
        if (not kinds or set(kinds) & set(ARCHIVED_KINDS)) and after < (last := self.archive.last_seq):
            archived = self.archive.records(range(after + 1, min(until or last, last) + 1), kinds)
            # The last archived batch's record is in both.
            merged = groupby(heapq.merge(found, archived, key=lambda each: each.seq), lambda each: each.seq)
            found = (next(copies) for _, copies in merged)
        return found

    @overload
    def latest(self, kind: RecordKind[Body], /, *, count: int) -> list[Record[Body]]: ...
    @overload
    def latest(self, *kinds: RecordKind[Any], count: int) -> list[Record[object]]: ...
    def latest(self, *kinds: str, count: int) -> list[Record[Any]]:
        """Newest first."""
        return self._records(kinds, sa.true(), count)

    @overload
    def newest(self, kind: RecordKind[Body], /) -> Record[Body] | None: ...
    @overload
    def newest(self, *kinds: RecordKind[Any]) -> Record[object] | None: ...
    def newest(self, *kinds: str) -> Record[Any] | None:
        return next(iter(self._records(kinds, sa.true(), 1)), None)

    def before(self, kind: RecordKind[Body], seq: int) -> Record[Body] | None:
        """The record of a kind that came last before `seq`."""
        return next(iter(self._records((kind,), records.c.seq < seq, 1)), None)

    def find(self, kind: RecordKind[Body], key: object) -> Record[Body] | None:
        """The newest record of a kind with this key."""
        has_key = records.c.key.in_(list(self.texts.spellings([str(key)])))
        # Adding zero keeps SQLite from scanning the kind's index for the sake of its order.
        found = self._records((kind,), has_key, 1, order=records.c.seq + 0)
        return next(iter(found), None)

    def model(self, number: int) -> ModelRecord:
        if (record := self.find(chain.MODEL, number)) is None:
            raise InputError(f"Stream '{self.name}' has no model version {number}. `cppcoad status` lists them.")
        return record.body

    def require_champion(self) -> int:
        if self.state.champion is None:
            cure = "cppcoad train" if self.state.challenger is None else "cppcoad promote"
            raise InputError(f"Stream '{self.name}' has no champion model yet. Run `{cure}`.")
        return self.state.champion

    def record(self, seq: int) -> Record[object] | None:
        found = self._records((), records.c.seq == seq, 1) or self.archive.records(range(seq, seq + 1))
        return next(iter(found), None)

    def cursor(self, follower: Follower[Cursor]) -> Cursor:
        """How far a follower of the ledger, such as MLflow or the webhook, has got."""
        text = self.connection.scalar(self.rows(cursors, "value").where(cursors.c.name == str(follower)))
        return json.loads(text or "{}")

    def row_counts(self) -> dict[str, int]:
        """How many rows this stream has in each append-only table."""
        return {table.name: self.connection.scalar(self.rows(table, sa.func.count())) or 0 for table in APPEND_ONLY}

    def _pages(self, kinds: tuple[str, ...], after: int, until: int) -> Iterator[Record[Any]]:
        in_range = records.c.seq <= until if until else sa.true()
        while page := self._records(kinds, sa.and_(records.c.seq > after, in_range), _PAGE, newest_first=False):
            yield from page
            after = page[-1].seq

    def _records(
        self, kinds: tuple[str, ...], condition: Any, limit: int, newest_first: bool = True, order: Any = None
    ) -> list[Record[Any]]:
        query = self.rows(records, "seq", "kind", "key", "at", "state_digest", "hash", "body").where(condition)
        order = records.c.seq if order is None else order
        query = query.order_by(order.desc() if newest_first else order).limit(limit)
        # Each kind is read by its index. Asked for several at once, a database scans all records for rare ones.
        queries = [query.where(records.c.kind == str(kind)) for kind in kinds] or [query]
        found: list[Record[Any]] = [Record(*row) for each in queries for row in self.connection.execute(each)]
        found = sorted(found, key=lambda record: record.seq, reverse=newest_first)[:limit]
        keys = self.texts.restore(record.key for record in found)
        return [replace(record, key=keys[record.key]) if record.key in keys else record for record in found]


class Writer(View):
    """Change `state`, then `append` the record that accounts for the change."""

    def append(
        self, kind: RecordKind[Body], body: _Checked[Body], key: object = "", at: str | None = None
    ) -> Record[Body]:
        self.state_text = self.state.dumps()
        text = json.dumps(body, separators=(",", ":"))
        record: Record[Any] = Record(
            self.head.seq + 1, str(kind), str(key), at or now(), digest_of(self.state_text), "", text
        )
        self.last = record = replace(record, hash=record.hash_after(self.head.hash, self.name))
        values = {name: getattr(record, name) for name in ("seq", "kind", "key", "at", "state_digest", "hash")}
        values["key"] = self.texts.store([record.key]).get(record.key, record.key)
        self.connection.execute(sa.insert(records).values(stream_id=self.stream_id, body=text, **values))
        return record


class _Held(threading.local):
    connection: sa.Connection | None = None
    """On PostgreSQL, the one that holds this thread's innermost lock."""


class Ledger:
    def __init__(self, settings: Settings) -> None:
        self.stream = settings.stream
        self.engine = open_database(settings)
        self.head_file, self.archive_store = chain.head_file(settings), ArchiveStore(settings)
        self._holds_lock, self._held = False, _Held()
        self._write_lock_holder: sa.Connection | None = None

    @contextmanager
    def reading(self) -> Iterator[View]:
        with transaction(self.engine, write=False) as connection:
            yield View(connection, self.stream, self.archive_store)

    def state(self) -> State:
        with self.reading() as view:
            return view.state

    @contextmanager
    def writing(self, trust_head: bool = False, patience: float | None = None) -> Iterator[Writer]:
        """One transaction. It refuses a ledger that has lost its tail, unless told to `trust_head`.

        With `patience`, it raises `LedgerBusyError` after waiting that many seconds for another writer.
        """
        with self.locked(patience):
            with transaction(self.engine, True, self._write_lock_holder, patience) as connection:
                writer = Writer(connection, self.stream, self.archive_store, for_update=True)
                if not writer.stream_id:
                    connection.execute(sa.insert(streams).values(name=self.stream, state=writer.state_text))
                    writer = Writer(connection, self.stream, self.archive_store)
                if not trust_head:
                    self._require_intact(writer)
                before = writer.head
                yield writer
                assert writer.state.dumps() == writer.state_text, "a change of state needs a record"
                connection.execute(
                    sa.update(streams).where(streams.c.id == writer.stream_id).values(state=writer.state_text)
                )
            if writer.head != before or chain.read_head(self.head_file) != writer.head:
                self._keep_head(writer.head)

    def move_cursor(self, follower: Follower[Cursor], value: _Checked[Cursor]) -> None:
        name = str(follower)
        with transaction(self.engine, write=True, holder=self._held.connection) as connection:
            stream_id = connection.scalar(sa.select(streams.c.id).where(streams.c.name == self.stream))
            connection.execute(sa.delete(cursors).where(cursors.c.stream_id == stream_id, cursors.c.name == name))
            connection.execute(sa.insert(cursors).values(stream_id=stream_id, name=name, value=json.dumps(value)))

    @contextmanager
    def locked(self, patience: float | None = None) -> Iterator[None]:
        """Be the stream's one writer. Nested uses share the lock."""
        if self._holds_lock:
            yield
            return
        with self.exclusive("write", patience):
            self._holds_lock, self._write_lock_holder = True, self._held.connection
            try:
                yield
            finally:
                self._holds_lock, self._write_lock_holder = False, None

    @contextmanager
    def exclusive(self, purpose: str, patience: float | None = None) -> Iterator[None]:
        """A lock on this stream that dies with its holder: a file lock, or a PostgreSQL advisory lock."""
        name, waiting = f"{self.stream}.{purpose}", f"Waiting for another command on stream '{self.stream}'"
        with ExitStack() as stack:
            if self.engine.dialect.name == "sqlite":
                lock = FileLock(f"{self.engine.url.database}.locks/{name}")
                try:
                    stack.enter_context(lock.acquire(timeout=1 if patience is None else patience))
                except Timeout:
                    if patience is not None:
                        raise LedgerBusyError from None
                    log.info(waiting)
                    stack.enter_context(lock.acquire())
            else:
                key = sa.literal(int.from_bytes(sha256(name.encode()).digest()[:7]), sa.BigInteger)
                with reaching_ledger(self.engine):
                    holder = stack.enter_context(self.engine.connect())
                    deadline = time.monotonic() + (patience or 0)
                    while not holder.scalar(sa.select(sa.func.pg_try_advisory_lock(key))):
                        if patience is None:
                            log.info(waiting)
                            holder.execute(sa.select(sa.func.pg_advisory_lock(key)))
                            break
                        if time.monotonic() >= deadline:
                            raise LedgerBusyError
                        time.sleep(_POLL_SECONDS)
                    holder.commit()
                stack.callback(setattr, self._held, "connection", self._held.connection)
                self._held.connection = holder
            yield

    def _require_intact(self, view: View) -> None:
        """Writing on would cover up an edited state or a cut-off tail."""
        kept = chain.read_head(self.head_file)
        record = view.record(kept.seq) if kept else None
        cut = kept is not None and kept.seq > 0 and (record is None or record.hash != kept.hash)
        if cut or (view.last and view.last.state_digest != digest_of(view.state_text)):
            raise LedgerError(
                f"The ledger of stream '{self.stream}' is not as it was last written, so nothing is added to it. "
                "Run `cppcoad audit verify`. If an older backup was restored on purpose, say so with "
                "`cppcoad audit reanchor --reason TEXT`."
            )

    def _keep_head(self, head: Head) -> None:
        try:
            chain.write_head(self.head_file, head)
        except OSError as error:
            # The transaction stands, and a head that lags is still on the chain.
            log.warning(f"The chain's head could not be written to {self.head_file}: {error.strerror}.")
