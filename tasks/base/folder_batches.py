"""A batch that is a folder of parts. It is held back as a zip archive, which keeps the folder's digest."""

import hashlib
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from data_checks.file_names import is_finished

_COMMENT = b"cppcoad folder, format 1"


def pack_folder(folder: Path, file: BinaryIO) -> None:
    with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        archive.comment = _COMMENT
        for name, path in _files_in(folder).items():
            archive.write(path, name.encode(errors="replace").decode())


def is_packed_folder(path: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), path.open("rb") as file:
        file.seek(-len(_COMMENT), 2)
        return file.read() == _COMMENT and zipfile.is_zipfile(file)
    return False


def folder_digest(path: Path) -> str:
    """It covers the parts' names, since those of partitions are values; but no marker, which may hold a time."""
    if path.is_dir():
        return _digest_of(_files_in(path))
    try:
        with zipfile.ZipFile(path) as archive:
            return _digest_of({name: zipfile.Path(archive, name) for name in archive.namelist()})
    except zipfile.BadZipFile as error:
        raise OSError(0, str(error)) from error


def _digest_of(files: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name in sorted(name for name in files if all(map(is_finished, PurePosixPath(name).parts))):
        with files[name].open("rb") as file:
            digest.update(name.encode(errors="replace") + b"\0" + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _files_in(folder: Path) -> dict[str, Path]:
    return {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
