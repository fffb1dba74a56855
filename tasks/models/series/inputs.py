"""The columns that a model of series reads. It has a time and an entity of its own, and never does without them."""

from dataclasses import dataclass, replace
from functools import cached_property

from configs.settings import Settings, interval_seconds
from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.series.model import SeriesModel, SeriesSpec
from cppcoad.series.rules import Rules, read_rules
from data_checks.reading.options import Layout
from tasks.base.inputs import Inputs


@dataclass(frozen=True)
class SeriesInputs(Inputs):
    spec: SeriesSpec
    needs_labels = False

    @staticmethod
    def of_settings(settings: Settings) -> "SeriesInputs":
        data, plain = settings.data, Inputs.of_settings(settings)
        if data.time is None:
            raise InputError("Series need the rows' times. Name that column in data.time, or unset series.enabled.")
        series, columns = settings.series, (data.time, data.entity, data.metric)
        spec = SeriesSpec(*columns, series.timezone, series.margin, series.algorithm, rules_of(settings))
        return SeriesInputs(plain.features, plain.context_spec, spec)

    @staticmethod
    def of_model(model: SeriesModel) -> "SeriesInputs":
        return SeriesInputs(model.features.kinds, model.context_spec, model.spec, step=model.step)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        keys: dict[str, Kind] = dict.fromkeys(self.spec.key_columns, "category")
        return dict(sorted((keys | super().kinds).items()))

    @property
    def scored_columns(self) -> list[str]:
        return [*self.kinds, self.spec.time]

    def layout(self, settings: Settings, *optional: str) -> Layout:
        spec, spared = self.spec, frozenset(optional) - {"time", "entity"}
        return replace(
            super().layout(settings), time=spec.time, entity=spec.entity, metric=spec.metric, optional=spared
        )


def rules_of(settings: Settings) -> Rules:
    return read_rules(
        {
            name: rule.model_dump(by_alias=True) | {"for": rule.duration and interval_seconds(rule.duration)}
            for name, rule in settings.series.metrics.items()
        }
    )
