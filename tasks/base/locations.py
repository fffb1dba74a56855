"""Reading and writing at a path or a URL alike. What lies at a URL is copied, so all other code sees local files."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from filelock import FileLock

from configs.loading import without_secrets
from configs.settings import Settings, is_url
from cppcoad.errors import InputError
from data_checks.file_names import DOWNLOADS, natural_key, table_parts
from data_checks.limits import check_size
from tasks.base.files import replacing, write_atomically
from tasks.base.object_store import NotThereError, RemoteFile, Store

_LONGEST_NAME = 200


def downloads_folder(settings: Settings, *purpose: str) -> Path:
    return settings.home / DOWNLOADS / sha256(ascii(purpose).encode()).hexdigest()[:12]


def copy_path(folder: Path, store: Store, path: str) -> Path:
    """Where the copy of a remote file goes. No name can lead out of `folder`, and no secret of a URL gets in."""
    if "://" in path:
        path = re.sub(r"^\w+://([^/]*@)?|\?.*", "", path)
    return folder.joinpath(store.scheme, *(_safe(step) for step in path.split("/") if step))


def mirrored(settings: Settings, url: str, setting: str) -> list[Path]:
    """Copies in the workspace of a file, a folder or a pattern's matches. Only what has changed is fetched again."""
    store, folder = Store(url, setting), downloads_folder(settings, url)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        return _synchronise(store, folder)


@contextmanager
def fetched(locations: Sequence[str | Path]) -> Iterator[list[Path]]:
    """For files that are read once. The copies last as long as this block."""
    if not any(is_url(str(location)) for location in locations):
        yield [Path(location) for location in locations]
        return
    with tempfile.TemporaryDirectory() as scratch:
        paths = []
        for number, location in enumerate(map(str, locations)):
            folder = Path(scratch, DOWNLOADS, str(number))
            paths += _synchronise(Store(location, "the URL"), folder) if is_url(location) else [Path(location)]
        yield paths


@contextmanager
def fetched_one(location: str | Path) -> Iterator[Path]:
    with fetched([location]) as paths:
        yield only_one(paths, str(location))


def only_one(paths: Sequence[Path], url: str) -> Path:
    if len(paths) > 1:
        raise InputError(f"{without_secrets(url)} matches {len(paths):,} files. Name one of them, or their folder.")
    return paths[0]


@contextmanager
def writing_to(location: str | Path) -> Iterator[BinaryIO]:
    """Nothing appears there unless the block ends well."""
    if not is_url(url := str(location)):
        with replacing(Path(location)) as file:
            yield file
        return
    store = Store(url, "the URL")
    if url.endswith("/") or (store.has_buckets and "/" not in store.root):
        raise NotThereError(f"{store.url} names no file. Add the file's name to it.")
    with tempfile.TemporaryDirectory() as scratch:
        with (copy := Path(scratch, "output")).open("wb") as file:
            yield file
        store.upload(copy, store.root)


def download_all(store: Store, files: Sequence[RemoteFile], folder: Path) -> None:
    for file in files:
        check_size(f"{store.scheme}://{file.path}", file.size or 0)
        store.download(file, copy_path(folder, store, file.path))


def _synchronise(store: Store, folder: Path) -> list[Path]:
    files, named = _resolve(store)
    record, known = folder / "versions.json", {}
    with suppress(OSError, ValueError):
        known = json.loads(record.read_text())
    copies = {copy_path(folder, store, file.path): file for file in files}
    versions = {str(copy.relative_to(folder)): file.version for copy, file in copies.items()}
    current = {name: version for name, version in versions.items() if version and known.get(name) == version}
    if current != known:
        write_atomically(record, json.dumps(current).encode())  # So that a crash leaves no copy under a wrong version.
    for stale in [path for path in (folder / store.scheme).rglob("*") if path.is_file() and path not in copies]:
        stale.unlink()
    due = [file for copy, file in copies.items() if str(copy.relative_to(folder)) not in current or not copy.exists()]
    if due:
        download_all(store, due, folder)
        write_atomically(record, json.dumps(versions).encode())
    return [copy_path(folder, store, path) for path in named]


def _resolve(store: Store) -> tuple[list[RemoteFile], list[str]]:
    """The files to copy, and what the URL names: a file, a folder, or the matches of a pattern."""
    is_pattern = bool(re.search(r"[*?\[]", store.root))
    if file := store.file(store.root):
        return [file], [file.path]
    if is_pattern and (files := store.matches()):
        return files, sorted((file.path for file in files), key=natural_key)
    inside = {} if is_pattern else {store.name_of(file): file for file in store.files_in(store.root)}
    if not (parts := table_parts(store.url, filter(_is_relative, inside))):
        raise NotThereError(f"{store.url} names no file. Check the URL, and the bucket or folder in it.")
    return [inside[name] for name in parts], [store.root]


def _is_relative(name: PurePosixPath) -> bool:
    return bool(name.parts) and not name.is_absolute()


def _safe(name: str) -> str:
    """An object's name may be `..`, or longer than a file's. Its end tells the format, so that stays."""
    encoded = name.encode(errors="replace")
    if len(encoded) <= _LONGEST_NAME and name not in (".", "..") and "\0" not in name:
        return name
    end = encoded[-_LONGEST_NAME // 2 :].decode(errors="ignore").replace("\0", "")
    return f"{sha256(encoded).hexdigest()[:12]}-{end}"
