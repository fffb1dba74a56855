"""The batches that await a decision, in order: the waiting line, then files named, or else the source."""

import inspect
import json
import logging
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

from configs.settings import Settings
from cppcoad.errors import InputError
from tasks.detection.holding import enqueue, original_name, waiting_files
from tasks.ledger.ledger import Ledger, now
from tasks.sources.kinds.inbox import ready_files
from tasks.sources.kinds.sql import fetch_rows
from tasks.workspace.files import file_digest

log = logging.getLogger("cppcoad")
Origin = Literal["named", "waiting", "inbox", "quarantine", "feed"]


@dataclass(frozen=True)
class Batch:
    """A file, or rows from a feed. A feed's `mark` is committed with them, so it hands them out just once."""

    name: str
    origin: Origin
    digest: str
    path: Path | None = None
    frame: Any = None
    mark: Any = None

    @classmethod
    def of_file(cls, path: Path, origin: Origin) -> "Batch":
        name = original_name(path) if origin in {"waiting", "quarantine"} else path.name
        return cls(name.encode(errors="replace").decode(), origin, file_digest(path), path)

    @property
    def content(self) -> bytes | Path:
        return self.path or _as_csv(self.frame)


def backlog(settings: Settings, ledger: Ledger, files: Sequence[Path], origin: Origin = "named") -> Generator[Batch]:
    """The stream stays locked while the caller has a batch, and is free for a promotion between two."""
    source = settings.sources.stream
    yield from _files(ledger, waiting_files(settings), "waiting")
    if files:
        yield from _files(ledger, files, origin)
    elif source.inbox:
        yield from _files(ledger, ready_files(settings.path(source.inbox), source.settle_seconds), "inbox")
    elif source.sql or source.callable:
        yield from _feed(settings, ledger)


def _files(ledger: Ledger, paths: Sequence[Path], origin: Origin) -> Iterator[Batch]:
    for path in paths:
        with ledger.locked():
            # Another process may have dealt with it while we waited.
            if origin != "named" and not path.exists():
                continue
            if origin == "inbox" and not os.access(path, os.R_OK):
                log.warning(f"{path} stays in the inbox, since this user may not read it. Change its permissions.")
                continue
            yield Batch.of_file(path, origin)


def _feed(settings: Settings, ledger: Ledger) -> Iterator[Batch]:
    source = settings.sources.stream
    while True:
        with ledger.locked():
            mark = ledger.state().source_cursors.get(feed_name(settings))
            if source.sql:
                fetched = fetch_rows(settings, "stream", mark, source.batch_rows)
            else:
                function = _stream_callable(settings)
                if not inspect.signature(function).parameters:
                    # It cannot hand the rows out again, so they are saved before anything else can fail.
                    if (frame := _frame_from(function)) is not None:
                        yield Batch.of_file(enqueue(settings, f"rows-{now()}.csv", _as_csv(frame)), "waiting")
                    return
                fetched = _call_with_cursor(function, mark)
            if fetched is None:
                return
            frame, after = fetched
            digest = sha256(json.dumps([feed_name(settings), mark, after]).encode()).hexdigest()
            yield Batch(f"rows-{now()}.csv", "feed", digest, frame=frame, mark=after)
            if ledger.state().source_cursors.get(feed_name(settings)) == mark:
                return


def feed_name(settings: Settings) -> str:
    return "stream.sql" if settings.sources.stream.sql else "stream.callable"


def _stream_callable(settings: Settings) -> Callable[..., Any]:
    from tasks.workspace.user_code import import_object

    return import_object(settings.sources.stream.callable or "", "sources.stream.callable", settings)


def _call_with_cursor(function: Callable[..., Any], cursor: Any) -> tuple[Any, Any] | None:
    from cppcoad.scoring.guard import wrap_user_errors

    with wrap_user_errors("sources.stream.callable, which must return (rows, cursor) with a JSON cursor,"):
        rows, after = function(cursor) or (None, cursor)
        after = json.loads(json.dumps(after))
    frame = _frame_from(lambda: rows)
    if frame is not None and after == cursor:
        raise InputError("sources.stream.callable gave rows but the same cursor. Move the cursor past them.")
    return None if frame is None else (frame, after)


def _frame_from(function: Callable[[], Any]) -> Any:
    import pandas as pd

    from cppcoad.scoring.guard import wrap_user_errors

    with wrap_user_errors("sources.stream.callable"):
        frame = pd.DataFrame(function())
    return frame if len(frame) else None


def _as_csv(frame: Any) -> bytes:
    return frame.to_csv(index=False).encode()
