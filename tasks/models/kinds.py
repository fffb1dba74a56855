"""The one place that tells which kind of model a stream, a version or a record has."""

from collections.abc import Mapping
from typing import Any

from configs.settings import Settings
from cppcoad.series import METHOD
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import MODEL
from tasks.models.protocol import ModelKind
from tasks.models.series.kind import SERIES
from tasks.models.tables.kind import TABLES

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
