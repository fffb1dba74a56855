"""Files behind a URL, such as `s3://bucket/key`, by way of fsspec. It is loaded only when a URL is used."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

from configs.loading import with_secrets, without_secrets
from cppcoad.errors import CppcoadError, InputError
from tasks.base.errors import ServiceError
from tasks.base.files import replacing

_BUCKET_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oss"}
_TIME_KEYS = ("LastModified", "last_modified", "mtime", "updated", "created", "time")
_VERSION_KEYS = ("ETag", "etag", "generation")


class NotThereError(InputError):
    """The store answers, and has no such file, folder or bucket."""


class RefusedError(InputError):
    """The store answers, and does not let us in."""


@dataclass(frozen=True)
class RemoteFile:
    path: str
    """As the store knows it."""
    size: int | None
    modified: float | None
    version: str | None
    """It changes whenever the content does. None if the store cannot tell."""

    @classmethod
    def of(cls, info: dict[str, Any]) -> "RemoteFile":
        moment = next((info[key] for key in _TIME_KEYS if info.get(key)), None)
        if isinstance(moment, str):
            moment = datetime.fromisoformat(moment)
        modified = moment.timestamp() if isinstance(moment, datetime) else moment
        tag = next((str(info[key]).strip('"') for key in _VERSION_KEYS if info.get(key)), modified)
        return cls(info["name"], info.get("size"), modified, f"{info.get('size')}-{tag}" if tag else None)

    @property
    def age(self) -> float:
        return time.time() - (self.modified or 0)


class Store:
    """One URL and what lies under it. `setting` says where the user gave it."""

    def __init__(self, url: str, setting: str) -> None:
        import fsspec

        filled = with_secrets(url, setting)
        self.scheme = re.findall(r"([A-Za-z][\w+.-]*)://", filled)[-1].lower()
        self.url, self._setting = without_secrets(url), setting
        with self._reaching():
            try:
                self._system, self.root = fsspec.core.url_to_fs(filled)
            except ImportError as error:
                cure = "Install cppcoad[s3]." if self.scheme in ("s3", "s3a") else f"{error}."
                raise InputError(f"{self.url} needs a package that is not installed. {cure}") from None
            except ValueError as error:
                raise InputError(f"{self.url} is no URL that can be used ({error}). Correct {setting}.") from None
        if self.has_buckets and not self.root.strip("/"):
            raise InputError(f"{self.url} names no bucket. Correct {setting}, as in {self.scheme}://bucket/folder.")

    @property
    def has_buckets(self) -> bool:
        """There a folder exists only while it holds something, and a file appears whole or not at all."""
        return self.scheme in _BUCKET_STORES

    def under(self, *names: str) -> str:
        return "/".join([self.root.rstrip("/"), *names])

    def name_of(self, file: RemoteFile) -> PurePosixPath:
        """Relative to the URL."""
        return PurePosixPath(file.path.removeprefix(self.under("")))

    def file(self, path: str) -> RemoteFile | None:
        with self._reaching():
            try:
                info = self._system.info(path)
            except FileNotFoundError:
                return None
        return RemoteFile.of(info) if info["type"] == "file" else None

    def listing(self) -> tuple[list[RemoteFile], list[str]]:
        """The files and the folders right under the URL."""
        with self._reaching():
            try:
                entries = self._system.ls(self.root, detail=True)
            except FileNotFoundError:
                if not self.has_buckets:
                    raise
                with suppress(PermissionError):  # Rights may cover the folder alone.
                    self._system.info(self.root.split("/")[0])
                return [], []
        folders = [info["name"].rstrip("/") for info in entries if info["type"] == "directory"]
        return [file for file in _files(entries) if file.path != self.root], folders

    def files_in(self, folder: str) -> list[RemoteFile]:
        """At any depth."""
        with self._reaching():
            return _files(self._system.find(folder, detail=True).values())

    def matches(self) -> list[RemoteFile]:
        """If the URL is a pattern: the files that match it."""
        with self._reaching():
            return _files(self._system.glob(self.root, detail=True).values())

    def download(self, file: RemoteFile, target: Path) -> None:
        with replacing(target) as copy, self._reaching():
            self._system.get_file(file.path, copy.name)
            os.fsync(copy.fileno())

    def read(self, path: str, span: slice) -> bytes:
        with self._reaching():
            return self._system.cat_file(path, start=span.start, end=span.stop)

    def upload(self, file: Path, path: str) -> None:
        with self._reaching("written"):
            self.make_folder(path.rpartition("/")[0])
            self._system.put_file(str(file), path)

    def remove(self, path: str) -> None:
        with self._reaching("changed"):
            self._system.rm_file(path)

    def make_folder(self, path: str) -> None:
        """In a store of buckets, that would create a mistyped bucket."""
        if not self.has_buckets:
            with self._reaching("written"):
                self._system.makedirs(path, exist_ok=True)

    @contextmanager
    def _reaching(self, verb: str = "read") -> Iterator[None]:
        if hasattr(self, "_system"):
            self._system.invalidate_cache()  # Other programs write there too.
        try:
            yield
        except CppcoadError:
            raise
        except Exception as error:  # Each store's client has errors of its own.
            raise self._explained(error, verb) from None

    def _explained(self, error: Exception, verb: str) -> CppcoadError:
        cause = without_secrets(str(error) or type(error).__name__).rstrip(".")
        problem = f"{self.url} cannot be {verb} ({cause})."
        if isinstance(error, FileNotFoundError):
            return NotThereError(f"{problem} Create the bucket or folder, or correct {self._setting}.")
        if isinstance(error, PermissionError) or "credentials" in cause.lower():
            where = ", such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY" * self.scheme.startswith("s3")
            return RefusedError(f"{problem} Check the credentials in the environment{where}, and their rights.")
        if isinstance(error, NotImplementedError | ValueError):
            return InputError(f"{problem} Correct {self._setting}.")
        return ServiceError(f"{problem} Check the store and its address, and try again.")


def _files(entries: Any) -> list[RemoteFile]:
    """Some tools mark a folder with an empty object whose name ends in a slash."""
    return [RemoteFile.of(info) for info in entries if info["type"] == "file" and not info["name"].endswith("/")]
