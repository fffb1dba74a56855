"""Model versions: the ledger names each one's digest, the workspace keeps a copy, MLflow has the original."""

from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from configs.settings import Settings
from tasks.base.files import write_atomically
from tasks.base.user_code import expose_user_modules, trusted_types
from tasks.ledger.records.models import ModelRecord
from tasks.models.kinds import kind_of
from tasks.models.protocol import ModelKind, Version


def keep_copy(settings: Settings, content: bytes) -> str:
    digest = sha256(content).hexdigest()
    write_atomically(_copy_path(settings, digest), content)
    return digest


def local_copy(settings: Settings, record: ModelRecord) -> bytes | None:
    """None if the workspace lacks the file that this model record names, or has a damaged one."""
    path = _copy_path(settings, record["digest"])
    content = path.read_bytes() if path.exists() else b""
    return content if sha256(content).hexdigest() == record["digest"] else None


def open_version(settings: Settings, record: ModelRecord) -> Version[Any]:
    """From the workspace's copy."""
    expose_user_modules(settings)
    return _open(kind_of(record), record["version"], _copy_path(settings, record["digest"]), trusted_types(settings))


@lru_cache(maxsize=2)
def _open(kind: ModelKind, number: int, path: Path, trusted: tuple[str, ...]) -> Version[Any]:
    return kind.load(number, path.read_bytes(), trusted)


def _copy_path(settings: Settings, digest: str) -> Path:
    return settings.home / "models" / f"{digest}.cppcoad"
