"""An inbox on a disk. A file is taken once nobody is writing it."""

import fcntl
import os
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cppcoad.log import log
from data_checks.file_names import JOB_DONE, in_natural_order, is_finished
from tasks.base.files import remove, write_atomically
from tasks.sources.protocol import FileDelivery, SourceMissingError

OWN_FOLDERS = ("done", "unreadable")


class LocalInbox:
    def __init__(self, folder: Path, setting: str) -> None:
        self._folder, self._setting, self.uri = folder, setting, str(folder)

    def arrivals(self) -> list[float]:
        arrivals = []
        for path in self._batches():
            with suppress(FileNotFoundError):
                # Unlike the time of modification, this one is new for an old file that was just moved here.
                arrivals.append(path.stat().st_ctime)
        return arrivals

    def ready(self, settle_seconds: float) -> list[str]:
        return [path.name for path in ready_files(self._batches(), settle_seconds)]

    def take(self, name: str) -> FileDelivery | None:
        if os.access(path := self._folder / name, os.R_OK):
            return FileDelivery.of(path)
        # If it is gone, another process has dealt with it.
        if path.exists():
            log.warning(f"{path} stays in the inbox, since this user may not read it. Change its permissions.")
        return None

    def move(self, delivery: FileDelivery, subfolder: str, reason: str | None = None) -> None:
        path = delivery.path
        target = path.parent / subfolder / path.name
        if target.exists():
            target = target.with_name(f"{delivery.digest[:12]}-{path.name}")
        try:
            target.parent.mkdir(exist_ok=True)
            if target.is_dir():
                remove(target)  # It has the same digest.
            path.replace(target)
        except OSError as error:
            # Its digest is in the ledger, so it is passed over from now on.
            log.warning(f"{path} stays in the inbox: {error.strerror}.")
        if reason is not None:
            write_atomically(target.with_name(f"{target.name}.reason.txt"), reason.encode())

    def remove(self, delivery: FileDelivery) -> None:
        remove(delivery.path)

    def create(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def _batches(self) -> list[Path]:
        try:
            return in_natural_order(_batches_in(self._folder))
        except OSError as error:
            raise SourceMissingError(
                f"The inbox {self._folder} cannot be read: {error.strerror}. "
                f"Create or mount it, or correct {self._setting}."
            ) from None


def _batches_in(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        with suppress(PermissionError):
            if is_finished(path.name) and (path.is_file() or _is_whole_folder(path)):
                yield path


def _is_whole_folder(path: Path) -> bool:
    return path.name not in OWN_FOLDERS and (path / JOB_DONE).is_file()


def ready_files(files: list[Path], settle_seconds: float) -> list[Path]:
    """A file that changed just now is watched for `settle_seconds`, and left if it grows."""
    first = {path: stamp for path in files if (stamp := _stamp(path))}
    if first:
        age = time.time() - max(modified for modified, _ in first.values())
        time.sleep(min(max(settle_seconds - age, 0), settle_seconds))
    return [path for path, stamp in first.items() if _stamp(path) == stamp and not _open_for_writing(path)]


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
