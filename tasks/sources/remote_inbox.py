"""An inbox at a URL. A batch is decided from a local copy, and leaves the inbox only after its commit."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from configs.loading import without_secrets
from cppcoad.errors import CppcoadError, InputError
from cppcoad.log import log
from data_checks.file_names import JOB_DONE, is_finished, natural_key
from tasks.base.errors import ServiceError
from tasks.base.files import remove
from tasks.base.locations import copy_path, download_all
from tasks.base.object_store import RemoteFile, Store
from tasks.sources.local_inbox import OWN_FOLDERS
from tasks.sources.protocol import FileDelivery, SourceError, SourceMissingError


class RemoteInbox:
    """`scratch` is a folder for the copies, which only the holder of the stream's lock uses."""

    def __init__(self, url: str, setting: str, scratch: Path) -> None:
        self._url, self._setting, self._scratch, self.uri = url, setting, scratch, without_secrets(url)
        self._taken: dict[Path, tuple[str, list[RemoteFile]]] = {}

    @cached_property
    def _store(self) -> Store:
        return Store(self._url, self._setting)

    def arrivals(self) -> list[float]:
        return [file.modified or time.time() for file in self._batches().values()]

    def ready(self, settle_seconds: float) -> list[str]:
        found = self._batches()
        if found and not self._store.has_buckets:
            time.sleep(min(max(settle_seconds - min(file.age for file in found.values()), 0), settle_seconds))
            found = {name: file for name, file in self._batches().items() if found.get(name) == file}
        return sorted(found, key=natural_key)

    def take(self, name: str) -> FileDelivery | None:
        if not self._taken:
            shutil.rmtree(self._scratch, ignore_errors=True)
        try:
            if not (files := self._files_of(name)):
                return None  # Another process has dealt with it.
            download_all(self._store, files, self._scratch)
            if self._files_of(name) != files:
                return None  # It was replaced meanwhile, and the next run takes it.
        except ServiceError as error:
            raise SourceError(str(error)) from None
        except InputError as error:
            log.warning(f"{name} stays in the inbox. {error}")
            return None
        copy = copy_path(self._scratch, self._store, self._store.under(name))
        self._taken[copy] = name, files
        return FileDelivery.of(copy)

    def move(self, delivery: FileDelivery, subfolder: str, reason: str | None = None) -> None:
        """The copy is uploaded, so that the subfolder gets the very bytes that were decided."""
        store = self._store
        with self._leaving(delivery) as (name, files):
            target = store.under(subfolder, name)
            if store.file(files[0].path.replace(store.under(name), target, 1)):
                target = store.under(subfolder, f"{delivery.digest[:12]}-{name}")
            for file in files:
                copy = copy_path(self._scratch, store, file.path)
                store.upload(copy, file.path.replace(store.under(name), target, 1))
            if reason is not None:
                (note := self._scratch / "reason.txt").write_text(reason, errors="replace")
                store.upload(note, f"{target}.reason.txt")

    def remove(self, delivery: FileDelivery) -> None:
        with self._leaving(delivery):
            pass

    def create(self) -> None:
        # Whoever writes the settings may have no access. Detection says what is wrong.
        with suppress(CppcoadError):
            self._store.make_folder(self._store.root)

    @contextmanager
    def _leaving(self, delivery: FileDelivery) -> Iterator[tuple[str, list[RemoteFile]]]:
        """Afterwards the batch is deleted, unless new rows have taken its name. A failure loses nothing."""
        name, files = self._taken.pop(delivery.path)
        try:
            yield name, files
            if self._files_of(name) == files:
                # The marker goes first, or what a crash leaves of a folder would pass for a new batch.
                for file in sorted(files, key=lambda file: not file.path.endswith(f"/{JOB_DONE}")):
                    self._store.remove(file.path)
        except CppcoadError as error:
            log.warning(f"{name} stays in the inbox, and will not be decided again. {error}")
        remove(delivery.path)

    def _files_of(self, name: str) -> list[RemoteFile]:
        store = self._store
        if file := store.file(store.under(name)):
            return [file]
        is_whole = store.file(store.under(name, JOB_DONE)) is not None
        return sorted(store.files_in(store.under(name)), key=lambda file: file.path) if is_whole else []

    def _batches(self) -> dict[str, RemoteFile]:
        """Each file, and each folder with its marker, by name."""
        try:
            store = self._store
            files, folders = store.listing()
            found = {file.path.rpartition("/")[2]: file for file in files if file.size != 0 or file.age > 60}
            for name in {folder.rpartition("/")[2] for folder in folders} - {*OWN_FOLDERS, ""}:
                if marker := store.file(store.under(name, JOB_DONE)):
                    found.setdefault(name, marker)
        except CppcoadError as error:
            raise SourceMissingError(f"The inbox {error}") from None
        return {name: file for name, file in found.items() if is_finished(name)}
