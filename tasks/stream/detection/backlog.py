"""The batches that await a decision, in order: the waiting line, then files named, or else the source."""

import json
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

from configs.settings import Settings
from tasks.ledger.ledger import Ledger, now
from tasks.ledger.records.state import State
from tasks.sources.protocol import Delivery, FileDelivery, Request, RowsDelivery, Source
from tasks.sources.registry import open_source
from tasks.stream.detection.holding import enqueue, original_name, waiting_files

Origin = Literal["named", "waiting", "quarantine", "source"]
_NOT_FETCHED = object()


@dataclass(frozen=True)
class Batch:
    """A file, which is known by its digest; or rows from a source, whose cursor is committed with them."""

    name: str
    origin: Origin
    digest: str
    delivery: Delivery
    source: Source | None = None

    @classmethod
    def of_file(cls, file: FileDelivery, origin: Origin, source: Source | None = None) -> "Batch":
        name = original_name(file.path) if origin in {"waiting", "quarantine"} else file.path.name
        return cls(name.encode(errors="replace").decode(), origin, file.digest, file, source)

    @property
    def path(self) -> Path | None:
        return self.delivery.path if isinstance(self.delivery, FileDelivery) else None

    @property
    def content(self) -> bytes | Path:
        return self.delivery.path if isinstance(self.delivery, FileDelivery) else _as_csv(self.delivery)

    def advance_cursor(self, state: State) -> None:
        if self.source is not None and isinstance(self.delivery, RowsDelivery):
            state.source_cursors[self.source.cursor_key] = self.delivery.cursor


class Backlog:
    """The batches of one run. `origin` says where `files` are; without files, the source is read."""

    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        files: Sequence[Path] = (),
        origin: Literal["named", "quarantine"] = "named",
    ) -> None:
        self._settings, self._ledger = settings, ledger
        self._files = deque[tuple[Path, Origin]]((path, "waiting") for path in waiting_files(settings))
        self._files.extend((path, origin) for path in files)
        self._source = None if files else open_source(settings, "stream")
        self._fetched_from: Any = _NOT_FETCHED
        if self._source is not None:
            self._source.wait_until_ready()

    def fetch(self) -> Batch | None:
        """The next batch, or None when this run has no more.

        Hold `ledger.locked()` from this call until the batch is processed, or another process may take it too.

        Raises:
            ServiceError: The source cannot be reached. Nothing was consumed, so the call may be repeated.
        """
        while self._files:
            path, origin = self._files.popleft()
            # If it is gone, another process has dealt with it.
            if origin == "named" or path.exists():
                return Batch.of_file(FileDelivery.of(path), origin)
        return None if self._source is None else self._from_source(self._source)

    def _from_source(self, source: Source) -> Batch | None:
        cursor = self._ledger.state().source_cursors.get(source.cursor_key) if source.has_cursor else None
        if source.has_cursor and cursor == self._fetched_from:
            return None  # The last batch is waiting, and would only come again.
        delivery = source.fetch(cursor, Request(source.config.batch_rows))
        self._fetched_from = cursor
        if delivery is None:
            return None
        if isinstance(delivery, FileDelivery):
            return Batch.of_file(delivery, "source", source)
        name = f"rows-{now()}.csv"
        if source.has_cursor:
            digest = sha256(json.dumps([source.cursor_key, cursor, delivery.cursor]).encode()).hexdigest()
            return Batch(name, "source", digest, delivery, source)
        # The source cannot give these rows again, so they are saved before anything else can fail.
        saved = enqueue(self._settings, name, _as_csv(delivery))
        source.acknowledge(delivery)
        return Batch.of_file(FileDelivery.of(saved), "waiting")


def _as_csv(rows: RowsDelivery) -> bytes:
    return rows.frame.to_csv(index=False).encode()
