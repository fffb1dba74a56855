"""What `Detector` does with rows' times: its options for them, and the incidents that it remembers."""

from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.log import log
from cppcoad.names import Kind
from cppcoad.review.holding import Grouping
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.features import infer_kinds
from cppcoad.rows.tables import require_columns
from cppcoad.rows.times import as_moments, gap_for, read_times
from cppcoad.series.counters import with_counters
from cppcoad.series.engine import with_peers
from cppcoad.series.fitting import fit_series, learn_pasts
from cppcoad.series.fleet.fleet import Fleet, learn_roster
from cppcoad.series.memory import SeriesStream
from cppcoad.series.model import SeriesSpec
from cppcoad.series.recognition import recognise
from cppcoad.series.rules import Rules, unmatched
from cppcoad.stream.engine import Decisions
from cppcoad.stream.incidents import Explain, Incident, IncidentTracker

_KEPT_INCIDENTS = 10_000
_INCIDENT_COLUMNS = ["incident", "entity", "start", "end", "peak", "peak_step", "alarms", "open", "reasons"]
_INCIDENT_COLUMNS += ["notify", "kind", "outcome", "metrics", "told_again"]


@dataclass(frozen=True)
class TimeOptions:
    """The constructor's keywords. `settled` fills in what they leave open. The fields' names are stored."""

    time: str
    entity: str | None
    metric: str | None
    series: bool | None
    timezone: str | None
    margin: float
    gap: int | None
    max_entities: int
    algorithm: int = 1
    metrics: Rules = field(default_factory=dict)
    """A saved detector has these two in its model."""

    def __post_init__(self) -> None:
        if self.metrics and self.series is False:
            raise InputError("Rules for metrics are for series. Pass series=True, or leave them out.")
        if self.series not in (None, True, False):
            raise InputError(f"series must be True, False or None; got {self.series!r}.")
        if not isinstance(self.max_entities, Integral) or self.max_entities < 1:
            raise InputError(f"max_entities must be a whole number, 1 or more; got {self.max_entities!r}.")
        object.__setattr__(self, "max_entities", int(self.max_entities))
        object.__setattr__(self, "margin", self.spec.margin)

    @property
    def spec(self) -> SeriesSpec:
        return SeriesSpec(
            self.time, self.entity, self.metric, self.timezone or "UTC", self.margin, self.algorithm, self.metrics
        )

    @property
    def columns(self) -> list[str]:
        return [self.time, *self.spec.key_columns]

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        """It also requires the other columns, so that a batch fails before it has changed anything."""
        require_columns(frame, self.spec.key_columns)
        return read_times(self._time_column(frame))

    def settled(
        self, frame: pd.DataFrame, others: pd.DataFrame, context_spec: ContextSpec, is_anomaly: np.ndarray
    ) -> tuple["TimeOptions", dict[str, Kind]]:
        """These options for this history, and which of its other columns are features."""
        times, kinds = self.times(frame), infer_kinds(others)
        given = {"entity": self.entity, "metric": self.metric}
        found = recognise(frame, times, kinds, context_spec, is_anomaly, **given, forced=self.series)
        features = found.features(kinds)
        if self.series is None:
            log.warning(f"{found.conclusion} To choose for yourself, pass series=True or series=False.")
        if left_out := [name for name in kinds if name not in (*features, found.entity, found.metric)]:
            log.warning(f"A series is made of numbers, so these columns are left out: {', '.join(left_out)}.")
        zone = getattr(self._time_column(frame).dtype, "tz", None)
        settled = replace(
            self,
            entity=found.entity,
            metric=found.metric,
            series=found.is_series,
            timezone=self.timezone or (zone.key if isinstance(zone, ZoneInfo) else None),
            gap=self.gap or gap_for(found.step, found.is_series),
        )
        return settled, features

    def fit_stream(
        self, history: pd.DataFrame, kinds: dict[str, Kind], context_spec: ContextSpec, is_anomaly: np.ndarray
    ) -> SeriesStream:
        """A stream of series that goes on from this history."""
        times = self.times(history)
        model = fit_series(history, times, kinds, context_spec, self.spec)
        rows = model.prepare(history, times)
        if self.algorithm > 1:
            model = replace(model, spec=replace(model.spec, metrics=with_counters(model, rows)))
            for unused in unmatched(model.spec.metrics, model.series_names(rows.metrics.names)):
                log.warning(unused)
        pasts = learn_pasts(model, rows, is_anomaly, self.max_entities)
        return SeriesStream(Fleet(with_peers(model, pasts), pasts, learn_roster(model, rows)))

    def _time_column(self, frame: pd.DataFrame) -> pd.Series:
        if self.time not in frame and self.time == frame.index.name:
            return frame.index.to_series()
        require_columns(frame, [self.time])
        return frame[self.time]


@dataclass
class IncidentLog:
    """All incidents that are open, and the latest that are not."""

    options: TimeOptions
    tracker: IncidentTracker = field(default_factory=IncidentTracker)

    def add(self, decided: Decisions, frame: pd.DataFrame, times: np.ndarray, explain: Explain) -> Grouping:
        """Groups the alarms of these rows."""
        options, changed = self.options, self.tracker.changed
        assert options.gap is not None
        entities = ContextSpec(options.entity).assign(frame)
        if len(changed) > 2 * _KEPT_INCIDENTS + len(self.tracker.open):
            for number in sorted(changed)[:-_KEPT_INCIDENTS]:
                if not changed[number][1].is_open:
                    del changed[number]
        numbers = self.tracker.add(decided, entities, times, options.gap, explain)
        return Grouping(self.tracker, numbers, entities, times)

    def columns(self, grouping: Grouping) -> dict[str, Any]:
        """Those that the decisions gain."""
        entity = {} if self.options.entity is None else {"entity": grouping.entities.name_column()}
        return {**entity, "incident": pd.arrays.IntegerArray(grouping.numbers, grouping.numbers == 0)}

    def frame(self) -> pd.DataFrame:
        incidents = [incident for _, (_, incident) in sorted(self.tracker.changed.items())]
        table = pd.DataFrame(map(vars, incidents), columns=list(Incident.__dataclass_fields__))
        table = table.rename(columns={"number": "incident", "peak_time": "peak", "is_open": "open"})
        return table.assign(
            **{name: as_moments(table[name].tolist()) for name in ("start", "end", "peak")},
            notify=(table["held"] < table["alarms"]) | (table["alarms"] == 0),
            outcome=pd.Series([each.outcome for each in incidents], dtype=object),
            metrics=[[each["reason"]["feature"] for each in own] for own in table["metrics"]],
        )[_INCIDENT_COLUMNS]

    def as_json(self) -> dict[str, Any]:
        incidents = [[key, asdict(incident)] for key, incident in self.tracker.changed.values()]
        options = {name: value for name, value in asdict(self.options).items() if name not in ("algorithm", "metrics")}
        return {"options": options, "count": self.tracker.count, "incidents": incidents}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "IncidentLog":
        tracker = IncidentTracker(stored["count"])
        tracker.changed = {values["number"]: (key, Incident(**values)) for key, values in stored["incidents"]}
        for _, (key, incident) in sorted(tracker.changed.items()):
            if incident.is_open:
                tracker.open.setdefault(key, []).append(incident)
        return cls(TimeOptions(**stored["options"]), tracker)
