"""A model of series. It says how rows are read and judged; what each entity is like is in that entity's past."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind, fold
from cppcoad.presets import ACCEPT_DAYS, EXPIRE_DAYS, SERIES_ALGORITHMS, SERIES_MARGIN, SILENT_INTERVALS
from cppcoad.rows.contexts import Contexts, ContextSpec
from cppcoad.rows.features import Features, read_matrix
from cppcoad.rows.tables import require_columns
from cppcoad.rows.times import require_zone, time_order
from cppcoad.series.algorithm import SeriesAlgorithm
from cppcoad.series.rules import Rules, read_rules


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
    algorithm: int = 1
    metrics: Rules = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_zone(self.timezone)
        if not isinstance(self.margin, Real) or not 0 <= self.margin < np.inf:
            raise InputError(f"margin must be 0 or more; got {self.margin!r}.")
        object.__setattr__(self, "margin", float(self.margin))
        if isinstance(self.algorithm, bool) or self.algorithm not in SERIES_ALGORITHMS:
            raise InputError(f"algorithm must be 1 or 2; got {self.algorithm!r}.")
        object.__setattr__(self, "algorithm", int(self.algorithm))
        object.__setattr__(self, "metrics", read_rules(self.metrics))
        if self.metrics and self.algorithm == 1:
            raise InputError("Rules for metrics need series algorithm 2. Choose that, or leave them out.")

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


class Peers(NamedTuple):
    """What new entities borrow."""

    tracks: list[tuple[str, str]]
    """The metric and the context of each row of `series`."""
    series: np.ndarray
    """A past for each of these and each feature, in the algorithm's layout."""


class Terms(NamedTuple):
    """How long things may last, from algorithm 2 on. No model holds them, but chunks record them by these names."""

    accept_after: int = ACCEPT_DAYS * 86_400
    expire_after: int = EXPIRE_DAYS * 86_400
    """Both in seconds."""
    silent_after: int | None = SILENT_INTERVALS
    """In an entity's usual intervals. With None, silence is no incident."""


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
    trained_at: int = 0
    """The median time of the history, by which a new entity's first row can be told to be misdated."""
    peers: Peers | None = None
    terms: Terms = field(default_factory=Terms)

    @property
    def series_columns(self) -> str:
        """Equal for models that tell series apart alike."""
        columns = (self.spec.entity, self.spec.metric, self.context_spec.column)
        return ascii([[name and fold(name) for name in columns], [float(edge) for edge in self.context_spec.bins]])

    @property
    def scope(self) -> str:
        """Models with one scope share their pasts. Under other clocks, a pattern would be hours off."""
        return self.scopes[0]

    @property
    def scopes(self) -> list[str]:
        """Its own, and then those under which the other algorithms keep the same entities."""
        versions = dict.fromkeys((self.algorithm.version, *SERIES_ALGORITHMS))  # Version 1 is filed without its number.
        return [f"{self.series_columns} {self.spec.timezone}" + f" algorithm {each}" * (each > 1) for each in versions]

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

    def series_names(self, metrics: Iterable[str]) -> list[str]:
        """For each metric, those of all features."""
        return [self.series_name(feature, metric) for metric in metrics for feature in self.features.numeric]

    def time_order(self, frame: pd.DataFrame, times: np.ndarray) -> np.ndarray | None:
        """The order in which to decide a batch, or None for the order in which it came."""
        if not self.algorithm.sorts_batches:
            return None
        return time_order(times, ContextSpec(self.spec.entity).assign(frame).codes)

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
