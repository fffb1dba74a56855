"""From the settings to what the reader needs."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

from configs.settings import Settings, interval_seconds
from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import gap_for
from cppcoad.series.model import SeriesModel, SeriesSpec
from data_checks.reading import Layout, ReadOptions


@dataclass(frozen=True)
class Inputs:
    """The columns that a model reads. They are the model's own: the settings may have moved on since."""

    features: dict[str, Kind]
    context_spec: ContextSpec
    series: SeriesSpec | None = None

    @classmethod
    def of_settings(cls, settings: Settings) -> "Inputs":
        data, series = settings.data, None
        if settings.series.enabled:
            if data.time is None:
                raise InputError("Series need the rows' times. Name that column in data.time, or unset series.enabled.")
            series = SeriesSpec(data.time, data.entity, data.metric, settings.series.timezone, settings.series.margin)
        return cls(dict(data.features), ContextSpec(data.context, data.bins), series)

    @classmethod
    def of_model(cls, model: Any) -> "Inputs":
        return cls(model.features.kinds, model.context_spec, model.spec if isinstance(model, SeriesModel) else None)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The features, the context and what tells series apart, in an order that is not the settings' own."""
        context: dict[str, Kind] = dict.fromkeys(self.series.key_columns if self.series else (), "category")
        if self.context_spec.column is not None:
            context[self.context_spec.column] = "number" if self.context_spec.bins else "category"
        return dict(sorted((context | self.features).items()))

    @cached_property
    def signature(self) -> str:
        """Models with one signature share calibration rows."""
        bins = [float(edge) for edge in self.context_spec.bins]
        return sha256(ascii([list(self.kinds.items()), self.context_spec.column, bins]).encode()).hexdigest()[:16]

    def layout(self, settings: Settings, *optional: str) -> Layout:
        """Series have their model's time and entity, and never do without. A table has those of the settings."""
        data, spared = settings.data, {*optional, *(["entity"] if "id" in optional else [])}
        return Layout(
            features=self.features,
            context=self.context_spec.column,
            context_is_number=bool(self.context_spec.bins),
            id=data.id,
            time=(self.series or data).time,
            label=data.label,
            normal=data.normal,
            entity=(self.series or data).entity,
            metric=(self.series or data).metric,
            optional=frozenset(spared - {"time", "entity"} if self.series else spared | {"metric"}),
        )


def incident_gap(settings: Settings, model: object) -> int:
    """In seconds."""
    step = model.step if isinstance(model, SeriesModel) else None
    return interval_seconds(settings.incidents.gap or "") or gap_for(step, is_series=True)


def read_options(settings: Settings) -> ReadOptions:
    names = {"encoding", "delimiter", "decimal", "day_first", "sheet", "header", "columns", "missing_values", "units"}
    return ReadOptions(**settings.data.model_dump(include=names))
