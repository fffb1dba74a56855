"""Whether rows with a time form series, and which columns tell one series from another."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from cppcoad.autocorrelation import autocorrelated_columns
from cppcoad.errors import InputError
from cppcoad.names import Kind, fold
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.features import read_matrix
from cppcoad.rows.times import steps_between, usual_step

_MOST_REPEATS = 0.1
_REPEATS = "several rows share each time"
_ON_A_CLOCK = 0.6
"""The share of steps that must be within a tenth of the usual one."""
_LEAST_TRACK_ROWS = 3
_LEAST_ANOMALIES = 5
_MOST_CANDIDATES = 8
_SAMPLE_CELLS = 2_000_000
_METRIC_WORDS = ("metric", "measure", "kpi", "variable", "counter", "signal", "sensor", "tag", "field", "__name__")


@dataclass(frozen=True)
class Recognition:
    is_series: bool
    why: str
    """A clause that says what was seen."""
    entity: str | None
    metric: str | None
    step: float | None
    """The usual seconds between two rows of a series, or for a table of an entity."""

    @property
    def conclusion(self) -> str:
        if not self.is_series:
            hint = " If each series has a row for each time, name their column as the entity." * (self.why == _REPEATS)
            return f"These rows are taken as a table and not as series, since {self.why}.{hint}"
        roles = [f"'{name}'" for name in (self.entity, self.metric) if name is not None]
        apart = f", one for each {' and '.join(roles)}" if roles else ""
        return f"These rows are taken as series in time order{apart}, since {self.why}. Each is judged by its own past."

    def features(self, kinds: Mapping[str, Kind]) -> dict[str, Kind]:
        """A series is made of numbers alone."""
        return {name: kind for name, kind in kinds.items() if kind != "category" or not self.is_series}


def recognise(
    frame: pd.DataFrame,
    times: np.ndarray,
    kinds: Mapping[str, Kind],
    context_spec: ContextSpec,
    is_anomaly: np.ndarray,
    *,
    entity: str | None = None,
    metric: str | None = None,
    forced: bool | None = None,
) -> Recognition:
    """`kinds` are the features. One that is a category may turn out to be the entity or the metric."""
    if metric is not None and forced is False:
        raise InputError(f"Only series have a metric. Ask for series, or for a table make '{metric}' the context.")
    numeric = {name: kind for name, kind in kinds.items() if kind != "category"}
    forced = True if metric is not None else forced
    given = _codes(np.zeros(len(frame), dtype=np.int64), frame, entity)
    known = _codes(given, frame, metric) * (len(frame) + 1) + context_spec.assign(frame).codes
    candidates = [name for name in kinds if name not in numeric and name != context_spec.column][:_MOST_CANDIDATES]
    is_series, why = False, _REPEATS if numeric else "no feature is a number"
    for columns in _guesses(candidates, free=(entity is None) + (metric is None)) if numeric else ():
        tracks = _codes(known, frame, *columns)
        steps = steps_between(times, tracks)
        if _repeat(steps):
            continue
        unused = len(kinds) - len(numeric) - len(columns)
        sample = _in_series_order(frame, times, numeric, tracks, is_anomaly)
        is_series, why = _weigh(*sample, steps, is_anomaly.sum() >= _LEAST_ANOMALIES, entity is not None, unused > 0)
        if forced or (is_series and forced is None):
            entity, metric = _roles(frame, columns, entity, metric)
            # Contexts that each have a row for each time are entities too, or their faults would be one incident.
            if entity is None and not context_spec.bins and _repeat(steps_between(times, _codes(given, frame, metric))):
                entity = context_spec.column
            return Recognition(True, why if is_series else "that was asked for", entity, metric, usual_step(steps))
        break
    step = usual_step(steps_between(times, known if forced else given))
    return Recognition(bool(forced), why if forced is None else "that was asked for", entity, metric, step)


def _repeat(steps: np.ndarray) -> bool:
    return bool((steps == 0).sum() > _MOST_REPEATS * len(steps))


def _guesses(candidates: list[str], free: int) -> Iterator[tuple[str, ...]]:
    for count in range(free + 1):
        yield from combinations(candidates, count)


def _codes(codes: np.ndarray, frame: pd.DataFrame, *columns: str | None) -> np.ndarray:
    for name in columns:
        groups = ContextSpec(name).assign(frame)
        codes = pd.factorize(codes)[0] * len(groups.keys) + groups.codes
    return pd.factorize(codes)[0]


def _in_series_order(
    frame: pd.DataFrame, times: np.ndarray, numeric: Mapping[str, Kind], tracks: np.ndarray, is_anomaly: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The nominal rows of the first few tracks, and the track of each."""
    order = np.lexsort((times, tracks))
    order = order[~is_anomaly[order]][: max(10_000, _SAMPLE_CELLS // len(numeric))]
    return pd.DataFrame(read_matrix(frame.iloc[order], numeric), columns=list(numeric)), tracks[order]


def _weigh(
    numbers: pd.DataFrame, tracks: np.ndarray, steps: np.ndarray, labelled: bool, named: bool, has_text: bool
) -> tuple[bool, str]:
    """A table has the stronger guarantee, and can use labels and text. So the more it has, the more it takes."""
    if len(tracks) < _LEAST_TRACK_ROWS * len(np.unique(tracks)) or not (steps > 0).any():
        return False, "too few rows follow one another"
    step = np.median(steps[steps > 0])
    on_a_clock = np.mean(np.abs(steps - step) <= step / 10) >= _ON_A_CLOCK
    found = autocorrelated_columns(numbers, tracks)
    if not on_a_clock and (labelled or has_text):
        return False, "they are events at uneven times"
    if found and (2 * len(found) >= numbers.shape[1] or (on_a_clock and not labelled)):
        return True, f"'{next(iter(found))}' depends on the row before"
    if not labelled and numbers.shape[1] == 1 and not has_text:
        return True, "they have a single feature"
    if not labelled and on_a_clock and named:
        return True, "they are readings at even steps"
    return False, f"{'few features depend' if found else 'no feature depends'} on the row before"


def _roles(
    frame: pd.DataFrame, columns: tuple[str, ...], entity: str | None, metric: str | None
) -> tuple[str | None, str | None]:
    """Of two columns, the metric is the one that is named like one, or else the one with fewer values."""
    ranked = sorted(columns, key=lambda name: (not _names_a_metric(name), frame[name].nunique()))
    if ranked and metric is None and (entity is not None or len(ranked) == 2 or _names_a_metric(ranked[0])):
        metric = ranked.pop(0)
    return ranked[0] if ranked else entity, metric


def _names_a_metric(column: str) -> bool:
    return any(word in fold(column) for word in _METRIC_WORDS)
