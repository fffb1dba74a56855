"""From the settings to what the reader needs."""

from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import Any, ClassVar

from configs.settings import Settings, interval_seconds
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import gap_for
from data_checks.reading import Layout, ReadOptions


@dataclass(frozen=True)
class Inputs:
    """The columns that a model reads. They are the model's own: the settings may have moved on since."""

    features: dict[str, Kind]
    context_spec: ContextSpec
    step: float | None = field(default=None, kw_only=True)
    """The usual seconds between two rows of an entity, if the model knows them."""
    needs_labels: ClassVar[bool] = True
    """Whether a history's row with a blank label is left out, since nobody has said that it is nominal."""

    @staticmethod
    def of_settings(settings: Settings) -> "Inputs":
        return Inputs(dict(settings.data.features), ContextSpec(settings.data.context, settings.data.bins))

    @staticmethod
    def of_model(model: Any) -> "Inputs":
        return Inputs(model.features.kinds, model.context_spec)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The features and the context, in an order that is not the settings' own."""
        column, bins = self.context_spec.column, self.context_spec.bins
        context: dict[str, Kind] = {} if column is None else {column: "number" if bins else "category"}
        return dict(sorted((context | self.features).items()))

    @property
    def scored_columns(self) -> list[str]:
        return list(self.kinds)

    @cached_property
    def signature(self) -> str:
        """Models with one signature share calibration rows."""
        bins = [float(edge) for edge in self.context_spec.bins]
        return sha256(ascii([list(self.kinds.items()), self.context_spec.column, bins]).encode()).hexdigest()[:16]

    def layout(self, settings: Settings, *optional: str) -> Layout:
        data, spared = settings.data, {*optional, "metric", *(["entity"] if "id" in optional else [])}
        return Layout(
            features=self.features,
            context=self.context_spec.column,
            context_is_number=bool(self.context_spec.bins),
            id=data.id,
            time=data.time,
            label=data.label,
            normal=data.normal,
            entity=data.entity,
            metric=data.metric,
            optional=frozenset(spared),
        )

    def incident_gap(self, settings: Settings) -> int:
        """In seconds."""
        return interval_seconds(settings.incidents.gap or "") or gap_for(self.step, is_series=True)


def read_options(settings: Settings) -> ReadOptions:
    names = {"encoding", "delimiter", "decimal", "day_first", "sheet", "header", "columns", "missing_values", "units"}
    return ReadOptions(**settings.data.model_dump(include=names))
