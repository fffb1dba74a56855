"""An inbox folder. A file is taken once nobody is writing it, and moved to `done/` afterwards."""

import fcntl
import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tasks.sources.protocol import Delivery, FileDelivery, Request, Source, SourceMissingError
from tasks.workspace.files import finished_files, write_atomically

log = logging.getLogger("cppcoad")


class InboxSource(Source):
    _ready: Iterator[Path] | None = None

    def describe(self) -> dict[str, str]:
        return {"uri": str(self.settings.path(self.location))}

    def arrivals(self) -> list[float]:
        arrivals = []
        for path in self._files():
            with suppress(FileNotFoundError):
                # Unlike the time of modification, this one is new for an old file that was just moved here.
                arrivals.append(path.stat().st_ctime)
        return arrivals

    def wait_until_ready(self) -> None:
        with suppress(SourceMissingError):
            self._list_once()

    def fetch(self, cursor: Any, request: Request) -> FileDelivery | None:
        try:
            self._list_once()
        except SourceMissingError:
            # Without its nominal inbox a stream goes on with the pool that it has.
            if self.role == "stream":
                raise
        for path in self._ready or ():
            if os.access(path, os.R_OK):
                return FileDelivery.of(path)
            # If it is gone, another process has dealt with it.
            if path.exists():
                log.warning(f"{path} stays in the inbox, since this user may not read it. Change its permissions.")
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        assert isinstance(delivery, FileDelivery)
        _move_into("done", delivery)

    def reject(self, delivery: Delivery, reason: str) -> None:
        assert isinstance(delivery, FileDelivery)
        if self.role == "stream":
            delivery.path.unlink(missing_ok=True)  # The quarantine has a copy.
            return
        moved = _move_into("unreadable", delivery)
        write_atomically(moved.with_name(f"{moved.name}.reason.txt"), reason.encode())

    def rejected_path(self, delivery: FileDelivery) -> Path:
        return delivery.path.parent / "unreadable" / delivery.path.name

    def set_up(self) -> None:
        self.settings.path(self.location).mkdir(parents=True, exist_ok=True)

    def _list_once(self) -> None:
        """So that a run ends however fast files arrive."""
        if self._ready is None:
            self._ready = iter(ready_files(self._files(), self.config.settle_seconds))

    def _files(self) -> list[Path]:
        folder = self.settings.path(self.location)
        try:
            os.scandir(folder).close()
            return finished_files(folder)
        except OSError as error:
            raise SourceMissingError(
                f"The inbox {folder} cannot be read: {error.strerror}. Create or mount it, or correct {self.setting}."
            ) from None


def ready_files(files: list[Path], settle_seconds: float) -> list[Path]:
    """A file that changed just now is watched for `settle_seconds`, and left if it grows."""
    first = {path: stamp for path in files if (stamp := _stamp(path))}
    if first:
        age = time.time() - max(modified for modified, _ in first.values())
        time.sleep(min(max(settle_seconds - age, 0), settle_seconds))
    return [path for path, stamp in first.items() if _stamp(path) == stamp and not _open_for_writing(path)]


def _move_into(subfolder: str, delivery: FileDelivery) -> Path:
    path = delivery.path
    target = path.parent / subfolder / path.name
    if target.exists():
        target = target.with_name(f"{delivery.digest[:12]}-{path.name}")
    try:
        target.parent.mkdir(exist_ok=True)
        path.replace(target)
    except OSError as error:
        # Its digest is in the ledger, so it is passed over from now on.
        log.warning(f"{path} stays in the inbox: {error.strerror}.")
    return target


def _stamp(path: Path) -> tuple[float, int] | None:
    with suppress(FileNotFoundError):
        status = path.stat()
        # An empty file is most often one whose writer has only just created it.
        if status.st_size or time.time() - status.st_mtime > 60:
            return status.st_mtime, status.st_size
    return None


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on a file that some process has open for writing, however idle."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        # A writer who opens the file during our lease signals us, by default fatally.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False
