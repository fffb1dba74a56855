"""From the settings to what the reader needs."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

from configs.settings import Settings
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from data_checks.reading import Layout, ReadOptions


@dataclass(frozen=True)
class Inputs:
    """The columns that a model reads. They are the model's own: the settings may have moved on since."""

    features: dict[str, Kind]
    context_spec: ContextSpec

    @classmethod
    def of_settings(cls, settings: Settings) -> "Inputs":
        return cls(dict(settings.data.features), ContextSpec(settings.data.context, settings.data.bins))

    @classmethod
    def of_model(cls, model: Any) -> "Inputs":
        return cls(model.features.kinds, model.context_spec)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The features and the context, in an order that does not depend on the settings' order."""
        context: dict[str, Kind] = {}
        if self.context_spec.column is not None:
            context[self.context_spec.column] = "number" if self.context_spec.bins else "category"
        return dict(sorted((context | self.features).items()))

    @cached_property
    def signature(self) -> str:
        """Models with one signature share calibration rows."""
        bins = [float(edge) for edge in self.context_spec.bins]
        return sha256(ascii([list(self.kinds.items()), self.context_spec.column, bins]).encode()).hexdigest()[:16]

    def layout(self, settings: Settings, *optional: str) -> Layout:
        data = settings.data
        return Layout(
            features=self.features,
            context=self.context_spec.column,
            context_is_number=bool(self.context_spec.bins),
            id=data.id,
            time=data.time,
            label=data.label,
            normal=data.normal,
            optional=frozenset(optional),
        )


def read_options(settings: Settings) -> ReadOptions:
    names = {"encoding", "delimiter", "decimal", "day_first", "sheet", "header", "columns"}
    return ReadOptions(**settings.data.model_dump(include=names))
