"""Where a stream's archived files lie: in a folder, or at a URL."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from hashlib import sha256
from pathlib import Path

from configs.loading import with_secrets, without_secrets
from configs.settings import Settings, is_url
from cppcoad.errors import CppcoadError, InputError
from tasks.base.files import write_atomically
from tasks.base.object_store import NotThereError, Store
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.records.archive import ArchivedFile

_SLICE = 2**24


class ArchiveError(LedgerError):
    """The archive cannot be read or written. The live ledger can."""


class ArchiveDamagedError(ArchiveError):
    """Its store answers, and a file is missing or not as it was sealed."""


class ArchiveStore:
    """Nothing is reached until a file is asked for."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __str__(self) -> str:
        return without_secrets(self._url or str(self._folder))

    def names(self, folder: str) -> list[str]:
        with self._reaching(folder, "read"):
            if self._url:
                return [str(self._remote.name_of(file)) for file in self._remote.files_in(self._remote.under(folder))]
            return [f"{folder}/{file.name}" for file in (self._folder / folder).glob("*")]

    def size(self, name: str) -> int | None:
        """None if there is no such file."""
        with self._reaching(name, "read"):
            if self._url:
                return file.size if (file := self._remote.file(self._remote.under(name))) else None
            return (self._folder / name).stat().st_size if (self._folder / name).is_file() else None

    def read(self, name: str, span: slice) -> bytes:
        with self._reaching(name, "read"):
            if self._url:
                return self._remote.read(self._remote.under(name), span)
            with (self._folder / name).open("rb") as file:
                file.seek(span.start)
                return file.read(span.stop - span.start)

    def put(self, file: Path, name: str) -> None:
        with self._reaching(name, "written"):
            if self._url:
                self._remote.upload(file, self._remote.under(name))
                return
            for unfinished in (self._folder / name).parent.glob(".*.part"):  # Of a run that was killed.
                unfinished.unlink(missing_ok=True)
            write_atomically(self._folder / name, file)

    def remove(self, name: str) -> None:
        with self._reaching(name, "changed"):
            if self._url:
                self._remote.remove(self._remote.under(name))
            else:
                (self._folder / name).unlink()

    def require_sealed(self, file: ArchivedFile) -> None:
        """Read a file whole, and raise `ArchiveDamagedError` unless it is what its record says."""
        name, digest = file["name"], sha256()
        if (size := self.size(name)) != file["bytes"]:
            raise self.damaged(name, "is missing" if size is None else "was changed")
        for start in range(0, size, _SLICE):
            digest.update(self.read(name, slice(start, min(start + _SLICE, size))))
        if digest.hexdigest() != file["sha256"]:
            raise self.damaged(name, "was changed")

    def damaged(self, name: str, how: str) -> ArchiveDamagedError:
        cure = " If the archive was moved, correct stores.archive." * (how == "is missing")
        if cure and name.startswith(("inputs/", "pasts/")):
            cure += " If `audit archive` was dropping inputs meanwhile, just run the command again."
        return ArchiveDamagedError(f"The archived file {self}/{name} {how}. Restore it from a backup.{cure}")

    @cached_property
    def _location(self) -> str:
        """Rows are deleted on the strength of these files, so a place that may not be what was meant is refused."""
        given = self._settings.stores.archive or ""
        # fsspec would not sync a local file to its disk.
        location = with_secrets(given, "stores.archive").removeprefix("file://")
        if re.match(r"memory:|\w+::" if is_url(location) else r"\w+:|\w+//", location, re.IGNORECASE):
            raise InputError(
                f"Setting stores.archive: '{without_secrets(given)}' is no lasting place. Give a folder, or a plain "
                "URL such as s3://bucket/folder."
            )
        return location

    @property
    def _url(self) -> str | None:
        return f"{self._location.rstrip('/')}/{self._settings.stream}" if is_url(self._location) else None

    @property
    def _folder(self) -> Path:
        settings = self._settings
        return (settings.path(self._location) if self._location else settings.home / "archive") / settings.stream

    @cached_property
    def _remote(self) -> Store:
        return Store(self._url or "", "stores.archive")

    @contextmanager
    def _reaching(self, name: str, verb: str) -> Iterator[None]:
        place = str(self)
        try:
            yield
        except (CppcoadError, OSError) as error:
            if verb == "read" and isinstance(error, FileNotFoundError | NotThereError):
                raise self.damaged(name, "is missing") from None
            if isinstance(error, CppcoadError):
                raise ArchiveError(f"The archive at {error}") from None
            raise ArchiveError(
                f"The archive at {place} cannot be {verb} ({error.strerror}). Check its disk, its free space and its "
                "rights, or correct stores.archive."
            ) from None


class SlicedFile(io.RawIOBase):
    """Bytes that are fetched a slice at a time, as a file that Parquet can be read from."""

    def __init__(self, fetch: Callable[[slice], bytes], size: int) -> None:
        self._fetch, self._size, self._position = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        content = self._fetch(slice(self._position, self._size if size < 0 else self._position + size))
        self._position += len(content)
        return content
