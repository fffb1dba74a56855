"""File operations that survive a crash, and the order of a folder's files."""

import fcntl
import hashlib
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from cppcoad.errors import InputError
from data_checks.file_names import in_natural_order, is_finished
from tasks.base.folder_batches import folder_digest, is_packed_folder, pack_folder


def file_digest(path: Path) -> str:
    try:
        if path.is_dir() or is_packed_folder(path):
            return folder_digest(path)
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Afterwards the file is whole, or as it was, even after a power cut."""
    new_folders = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{os.getpid()}-{threading.get_ident()}.part")
    try:
        with unfinished.open("wb") as file:
            yield file
            file.flush()
            _sync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    for entry in (path, *new_folders):
        _sync_folder(entry.parent)


def write_atomically(path: Path, content: bytes | Path) -> None:
    """`content` is the bytes, a file to copy, or a folder, which becomes a zip archive."""
    with replacing(path) as file:
        if isinstance(content, Path) and content.is_dir():
            pack_folder(content, file)
        elif isinstance(content, Path):
            with content.open("rb") as original:
                shutil.copyfileobj(original, file)
        else:
            file.write(content)


def finished_files(folder: Path) -> list[Path]:
    """A folder's files in natural order, without hidden ones and those named as unfinished."""
    if not folder.is_dir():
        return []
    return in_natural_order(path for path in folder.iterdir() if is_finished(path.name) and path.is_file())


def remove(path: Path) -> None:
    """A file or a folder, if it is there. A folder first gets a hidden name, so that no crash leaves half of it."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.replace(path.with_name(f".{uuid4().hex}.part")))
    else:
        path.unlink(missing_ok=True)


def _sync(descriptor: int) -> None:
    """On macOS, fsync leaves the bytes in the drive's cache. Not every file system there can do better."""
    if hasattr(fcntl, "F_FULLFSYNC"):
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    """A name lasts only once its folder is synced. Some network drives, and folders we may not list, refuse."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
