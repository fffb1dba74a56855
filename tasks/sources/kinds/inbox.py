"""An inbox folder. A file is taken once nobody is writing it, and moved to `done/` afterwards."""

import fcntl
import logging
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from tasks.workspace.files import finished_files

log = logging.getLogger("cppcoad")


def ready_files(folder: Path, settle_seconds: float) -> list[Path]:
    """In name order. A file that changed just now is watched for `settle_seconds`, and left if it grows."""
    first = {path: stamp for path in finished_files(folder) if (stamp := _stamp(path))}
    if first:
        age = time.time() - max(modified for modified, _ in first.values())
        time.sleep(min(max(settle_seconds - age, 0), settle_seconds))
    return [path for path, stamp in first.items() if _stamp(path) == stamp and not _open_for_writing(path)]


def archive_file(path: Path, digest: str, subfolder: str = "done") -> Path:
    target = path.parent / subfolder / path.name
    if target.exists():
        target = target.with_name(f"{digest[:12]}-{path.name}")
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
