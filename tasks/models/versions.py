"""Model versions: the ledger names each one's digest, the workspace keeps a copy, MLflow has the original."""

from hashlib import sha256
from pathlib import Path

from configs.settings import Settings
from cppcoad.errors import InputError
from tasks.base.files import write_atomically
from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import MODEL
from tasks.ledger.records.models import ModelRecord


def model_record(view: View, number: int) -> ModelRecord:
    if (record := view.find(MODEL, number)) is None:
        raise InputError(f"Stream '{view.name}' has no model version {number}. `cppcoad status` lists them.")
    return record.body


def champion_number(view: View) -> int:
    if view.state.champion is None:
        cure = "cppcoad train" if view.state.challenger is None else "cppcoad promote"
        raise InputError(f"Stream '{view.name}' has no champion model yet. Run `{cure}`.")
    return view.state.champion


def keep_copy(settings: Settings, content: bytes) -> str:
    digest = sha256(content).hexdigest()
    write_atomically(model_path(settings, digest), content)
    return digest


def local_copy(settings: Settings, record: ModelRecord) -> bytes | None:
    """None if the workspace lacks the file that this model record names, or has a damaged one."""
    path = model_path(settings, record["digest"])
    content = path.read_bytes() if path.exists() else b""
    return content if sha256(content).hexdigest() == record["digest"] else None


def model_path(settings: Settings, digest: str) -> Path:
    return settings.home / "models" / f"{digest}.cppcoad"
