"""A model of series. It says how rows are read and judged; what each entity is like is in that entity's past."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind, fold
from cppcoad.presets import SERIES_MARGIN
from cppcoad.rows.contexts import Contexts, ContextSpec
from cppcoad.rows.features import Features, read_matrix
from cppcoad.rows.tables import require_columns
from cppcoad.rows.times import require_zone
from cppcoad.series.algorithm import SeriesAlgorithm


class TooManyEntitiesError(InputError):
    """The rows would take the stream past its limit on entities or series."""


@dataclass(frozen=True)
class SeriesSpec:
    """The fields' names are stored."""

    time: str
    entity: str | None = None
    metric: str | None = None
    """In a long table, the column that says what each row measures."""
    timezone: str = "UTC"
    margin: float = SERIES_MARGIN

    def __post_init__(self) -> None:
        require_zone(self.timezone)
        if not isinstance(self.margin, Real) or not 0 <= self.margin < np.inf:
            raise InputError(f"margin must be 0 or more; got {self.margin!r}.")
        object.__setattr__(self, "margin", float(self.margin))

    @property
    def key_columns(self) -> list[str]:
        return [name for name in (self.entity, self.metric) if name is not None]


@dataclass(frozen=True)
class SeriesRows:
    """A track is one entity's rows of one metric and context. It has a series for each feature."""

    numbers: np.ndarray
    times: np.ndarray
    entities: Contexts
    metrics: Contexts
    contexts: Contexts

    def __len__(self) -> int:
        return len(self.times)

    def take(self, positions: np.ndarray) -> "SeriesRows":
        groups = (each.take(positions) for each in (self.entities, self.metrics, self.contexts))
        return SeriesRows(self.numbers[positions], self.times[positions], *groups)

    def tracks(self) -> np.ndarray:
        """A code for each row's track. Codes rise in the order of first appearance."""
        codes = self.entities.codes.astype(np.int64)
        for group in (self.metrics, self.contexts):
            codes = pd.factorize(codes * len(group.keys) + group.codes)[0]
        return codes


class SeriesSummary(TypedDict):
    entities: int
    features: int
    metric: str | None
    step_seconds: float | None
    timezone: str
    margin: float
    algorithm: NotRequired[int]


@dataclass(frozen=True)
class SeriesModel:
    features: Features
    context_spec: ContextSpec
    spec: SeriesSpec
    context_names: dict[str, str]
    """Those of the history, by key."""
    step: float | None
    """The usual seconds between two rows of a track."""
    algorithm: SeriesAlgorithm

    @property
    def series_columns(self) -> str:
        """Equal for models that tell series apart alike."""
        columns = (self.spec.entity, self.spec.metric, self.context_spec.column)
        return ascii([[name and fold(name) for name in columns], [float(edge) for edge in self.context_spec.bins]])

    @property
    def scope(self) -> str:
        """Models with one scope share their pasts. Under other clocks, a pattern would be hours off."""
        version = self.algorithm.version  # The pasts of version 1 are filed without it.
        return f"{self.series_columns} {self.spec.timezone}" + f" algorithm {version}" * (version > 1)

    def contexts(self, frame: pd.DataFrame) -> Contexts:
        return self.context_spec.assign(frame).spelt(self.context_names)

    def prepare(self, frame: pd.DataFrame, times: np.ndarray) -> SeriesRows:
        return series_rows(frame, times, self.features.kinds, self.spec, self.contexts(frame))

    def summary(self, entities: int) -> SeriesSummary:
        return {
            "entities": entities,
            "features": len(self.features.kinds),
            "metric": self.spec.metric,
            "step_seconds": self.step,
            "timezone": self.spec.timezone,
            "margin": self.spec.margin,
            "algorithm": self.algorithm.version,
        }

    def series_name(self, feature: str, metric: str) -> str:
        if self.spec.metric is None:
            return feature
        return metric if len(self.features.kinds) == 1 else f"{metric} {feature}"


def series_rows(
    frame: pd.DataFrame, times: np.ndarray, kinds: Mapping[str, Kind], spec: SeriesSpec, contexts: Contexts
) -> SeriesRows:
    require_columns(frame, [*kinds, *spec.key_columns])
    entities, metrics = (ContextSpec(name).assign(frame) for name in (spec.entity, spec.metric))
    return SeriesRows(read_matrix(frame, kinds), times, entities, metrics, contexts)


def require_few_entities(count: int, limit: int) -> None:
    if count > limit:
        raise TooManyEntitiesError(
            f"These rows make {count:,} entities or more, and the limit is {limit:,}. Check that the entity column "
            "names series and not single rows. If it does, raise series.max_entities, or split the stream."
        )
