"""Model versions: the ledger names each one's digest, the workspace keeps a copy, MLflow has the original."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from configs.settings import Settings
from cppcoad.errors import CppcoadError, InputError
from tasks.ledger.ledger import View
from tasks.ledger.model_records import (
    ModelRecord,
)
from tasks.ledger.record_kinds import MODEL
from tasks.workspace.files import write_atomically
from tasks.workspace.inputs import Inputs
from tasks.workspace.user_code import expose_user_modules

if TYPE_CHECKING:
    from cppcoad.model.bundle import Bundle
    from cppcoad.model.model import Model


@dataclass(frozen=True)
class Version:
    """`notes` describe the history: `missing`, `anomaly_rates`, and `distinct_rows` (do values identify a row?)."""

    number: int
    model: "Model"
    notes: dict[str, Any]

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs.of_model(self.model)


def model_record(view: View, number: int) -> ModelRecord:
    if (record := view.find(MODEL, number)) is None:
        raise InputError(f"Stream '{view.name}' has no model version {number}. `cppcoad status` lists them.")
    return record.body


def version_record(view: View, number: int) -> Any:
    """For callers that do not use `model_record` yet."""
    return model_record(view, number)


def champion_number(view: View) -> int:
    if view.state.champion is None:
        cure = "cppcoad train" if view.state.challenger is None else "cppcoad promote"
        raise InputError(f"Stream '{view.name}' has no champion model yet. Run `{cure}`.")
    return view.state.champion


def trusted_types(settings: Settings) -> tuple[str, ...]:
    """The import path of the scorer names a type as plainly as the list does."""
    return (*settings.model.trusted_types, settings.model.score.replace(":", "."))


def keep_copy(settings: Settings, content: bytes) -> str:
    digest = sha256(content).hexdigest()
    write_atomically(_copy_path(settings, digest), content)
    return digest


def load_version(settings: Settings, view: View, number: int) -> Version:
    record = model_record(view, number)
    if local_copy(settings, record) is None:
        from tasks.registry.mlflow_registry import download_bundle

        content = download_bundle(settings, number)
        if sha256(content).hexdigest() != record["digest"]:
            raise CppcoadError(
                f"Model version {number} in MLflow is not the file that the ledger recorded. "
                "Restore it from a backup, or train and promote a new version."
            )
        keep_copy(settings, content)
    expose_user_modules(settings)
    bundle = _open(_copy_path(settings, record["digest"]), trusted_types(settings))
    return Version(number, bundle.model, bundle.notes)


def local_copy(settings: Settings, record: ModelRecord) -> bytes | None:
    """None if the workspace lacks the file that this model record names, or has a damaged one."""
    path = _copy_path(settings, record["digest"])
    content = path.read_bytes() if path.exists() else b""
    return content if sha256(content).hexdigest() == record["digest"] else None


def _copy_path(settings: Settings, digest: str) -> Path:
    return settings.home / "models" / f"{digest}.cppcoad"


@lru_cache(maxsize=2)
def _open(path: Path, trusted: tuple[str, ...]) -> "Bundle":
    from cppcoad.model.bundle import load_bundle

    return load_bundle(path.read_bytes(), trusted)
