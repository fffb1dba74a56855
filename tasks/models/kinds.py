"""The one place that tells which kind of model a stream, a version or a record has."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from configs.settings import Settings
from cppcoad.series import METHOD
from tasks.base.user_code import expose_user_modules, trusted_types
from tasks.ledger.ledger import View
from tasks.ledger.records.kinds import MODEL
from tasks.ledger.records.models import ModelRecord
from tasks.models.protocol import ModelKind, Version
from tasks.models.series.kind import SERIES
from tasks.models.tables.kind import TABLES
from tasks.models.versions import model_path

KINDS = TABLES, SERIES


def kind_of(record: Mapping[str, Any]) -> ModelKind:
    """Of a model, a batch, a chunk, a shown decision or a status."""
    return SERIES if "series" in record or record.get("method") == METHOD else TABLES


def kind_of_settings(settings: Settings) -> ModelKind:
    """The kind that training would make."""
    return SERIES if settings.series.enabled else TABLES


def kind_of_stream(settings: Settings, view: View) -> ModelKind:
    champion = view.find(MODEL, view.state.champion)
    return kind_of(champion.body) if champion else kind_of_settings(settings)


def open_version(settings: Settings, record: ModelRecord) -> Version[Any]:
    """From the workspace's copy."""
    expose_user_modules(settings)
    return _open(kind_of(record), record["version"], model_path(settings, record["digest"]), trusted_types(settings))


@lru_cache(maxsize=2)
def _open(kind: ModelKind, number: int, path: Path, trusted: tuple[str, ...]) -> Version[Any]:
    return kind.load(number, path.read_bytes(), trusted)
