"""The stretch of a series around an incident, read at a cost that does not grow with the stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cppcoad.names import fold
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import NO_TIME, SECOND
from tasks.ledger.bands import band_columns
from tasks.ledger.chain import Record
from tasks.ledger.chunks import chunk_inputs, chunk_of
from tasks.ledger.decisions import Decision
from tasks.ledger.entity_rows import rows_of_entities
from tasks.ledger.ledger import View
from tasks.ledger.stream_records import ChunkRecord, StoredIncident

_DAY = 86_400 * SECOND
_LEAST_AROUND, _MOST_AROUND = 100, 1500
"""Between these numbers of rows, a day is shown on either side of an incident."""
_MOST_STEPS, _MOST_CHUNKS, _MOST_EXAMINED, _MOST_KEPT = 1_200_000, 200, 100_000, 5000
"""The search ends at the first of these, on either side of the peak. The last two count the entity's rows."""
_BLOCK = 20_000
_STRAY_STEPS = 5 * _LEAST_AROUND
"""A row that lies more usual steps than this from the incident, and over a day, would squeeze all others."""


@dataclass(frozen=True)
class SeriesKey:
    """One feature of one entity, context and metric. All but the feature are folded."""

    entity: str
    context: str
    metric: str | None
    feature: str


@dataclass(frozen=True)
class Excerpt:
    """Rows in time order, with times in microseconds. Values and bands are NaN where they are unknown."""

    times: np.ndarray
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    incidents: np.ndarray
    """The incident of each alarm, and 0 for other rows."""
    start: int
    end: int
    is_whole: bool
    """False if the search ended within the incident."""
    of_series: bool
    """The rows of a table do not follow from each other."""


def series_of(view: View, incident: StoredIncident, peak: Decision) -> SeriesKey | None:
    """That of the peak's top reason, if there is one and it is a number."""
    if not incident["reasons"] or not isinstance(incident["reasons"][0]["usual"], list):
        return None
    chunk, feature, metric = chunk_of(view, peak["step"]), incident["reasons"][0]["feature"], None
    if column := _metric_column(chunk):
        row = chunk_inputs(view, chunk, [column]).iloc[[peak["step"] - chunk.body["first_step"]]]
        metric, features = ContextSpec(column).assign(row).row_keys()[0], chunk.body["series"]["features"]
        feature = next((each for each in features if fold(f"{metric} {each}") == fold(feature)), features[0])
    return SeriesKey(fold(peak["entity"]), fold(peak["context"]), metric, feature)


class ExcerptReader:
    """Recent incidents lie close together, so what it reads for one of `series` it keeps for the others."""

    def __init__(self, view: View, series: Iterable[SeriesKey]) -> None:
        keys = list(series)
        self._view, self._entities = view, {key.entity for key in keys}
        self._columns = sorted({name for key in keys for name in (key.feature, *band_columns(key.feature))})
        self._blocks: dict[int, pd.DataFrame] = {}
        self._chunks: dict[int, dict[str, np.ndarray]] = {}

    def read(self, key: SeriesKey, incident: StoredIncident) -> Excerpt | None:
        """None if no alarm of the incident on this series has a time."""
        peak = incident["peak_step"]
        before, has_start = self._gather(key, peak, incident["first_step"], -1)
        after, has_end = self._gather(key, peak + 1, incident["last_step"], 1)
        if not before + after:
            return None
        pieces = [*reversed(before), *after]
        rows = pd.DataFrame({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
        rows = rows.sort_values(["time", "step"])
        own = rows["time"][rows["incident"] == incident["number"]]
        if own.empty:
            return None
        start, end = int(own.min()) if incident["start"] == NO_TIME else incident["start"], incident["end"]
        rows = rows.iloc[_window(rows["time"].to_numpy(), start, end)]
        return Excerpt(
            times=rows["time"].to_numpy(),
            values=rows["value"].to_numpy(),
            low=rows["low"].to_numpy(),
            high=rows["high"].to_numpy(),
            incidents=rows["incident"].to_numpy(),
            start=start,
            end=end,
            is_whole=has_start and has_end,
            of_series="series" in chunk_of(self._view, peak).body,
        )

    def _gather(
        self, key: SeriesKey, origin: int, edge: int, direction: int
    ) -> tuple[list[dict[str, np.ndarray]], bool]:
        """The series' rows from step `origin` outwards, and whether they reach the incident's `edge`."""
        pieces, around = [], np.empty(0, dtype=np.int64)
        kept = examined = 0
        reached = origin - direction
        for count, (chunk, steps) in enumerate(self._walk(key, origin, direction), start=1):
            piece = self._piece(key, chunk, steps)
            room = _MOST_KEPT - kept
            reached = piece["step"][room - 1] if len(piece["step"]) > room else steps[-1]
            pieces.append(piece := {name: column[:room] for name, column in piece.items()})
            kept, examined = kept + len(piece["step"]), examined + len(steps)
            around = np.append(around, piece["time"][direction * (piece["step"] - edge) > 0])
            enough = len(around) >= _MOST_AROUND or (len(around) >= _LEAST_AROUND and np.ptp(around) >= _DAY)
            if enough or count >= _MOST_CHUNKS or kept >= _MOST_KEPT or examined >= _MOST_EXAMINED:
                return pieces, direction * (reached - edge) >= 0
        return pieces, direction * (edge - origin) <= _MOST_STEPS

    def _walk(self, key: SeriesKey, origin: int, direction: int) -> Iterator[tuple[Record[ChunkRecord], np.ndarray]]:
        """The steps of the entity and context from `origin` outwards, a chunk at a time."""
        limit = min(max(1, origin + direction * _MOST_STEPS), self._view.state.step)
        for number in range(origin // _BLOCK, limit // _BLOCK + direction, direction):
            rows = self._block(number)
            steps = rows.index[(rows["entity"] == key.entity) & (rows["context"] == key.context)].to_numpy()
            steps = steps[direction * (steps - origin) >= 0][::direction]
            while len(steps):
                chunk = chunk_of(self._view, int(steps[0]))
                inside = (chunk.body["first_step"] <= steps) & (steps <= chunk.body["last_step"])
                yield chunk, steps[inside]
                steps = steps[~inside]

    def _block(self, number: int) -> pd.DataFrame:
        if number not in self._blocks:
            first = number * _BLOCK
            self._blocks[number] = rows_of_entities(self._view, self._entities, first, first + _BLOCK - 1)
        return self._blocks[number]

    def _piece(self, key: SeriesKey, chunk: Record[ChunkRecord], steps: np.ndarray) -> dict[str, np.ndarray]:
        """Those of the steps, all of one block, that have the series' metric."""
        rows = self._rows(chunk, int(steps[0]))
        at = np.searchsorted(rows["step"], steps)
        at = at[rows["metric"][at] == key.metric]
        sources = zip(("value", "low", "high"), (key.feature, *band_columns(key.feature)), strict=True)
        piece = {name: rows[name][at] for name in ("step", "time", "incident")}
        return piece | {name: rows[f"input {source}"][at] for name, source in sources}

    def _rows(self, chunk: Record[ChunkRecord], step: int) -> dict[str, np.ndarray]:
        """All the entities' rows in the chunk and in the block of `step`, with their inputs."""
        number = step // _BLOCK
        first = max(chunk.body["first_step"], number * _BLOCK)
        if first not in self._chunks:
            decided, metric = self._block(number).loc[first : chunk.body["last_step"]], _metric_column(chunk)
            steps = decided.index.to_numpy()
            inputs = chunk_inputs(self._view, chunk, [*self._columns, *filter(None, [metric])])
            at = steps - chunk.body["first_step"]
            self._chunks[first] = {
                "step": steps,
                "time": decided["time"].to_numpy(),
                "incident": decided["incident"].to_numpy(),
                "metric": ContextSpec(metric).assign(inputs.iloc[at]).row_keys() if metric else np.full(len(at), None),
                **{f"input {name}": _numbers(inputs, name, at) for name in self._columns},
            }
        return self._chunks[first]


def _metric_column(chunk: Record[ChunkRecord]) -> str | None:
    return chunk.body["series"]["metric"] if "series" in chunk.body else None


def _numbers(inputs: pd.DataFrame, name: str, at: np.ndarray) -> np.ndarray:
    """A table has no bands, and another model may have had other features."""
    if name not in inputs or not pd.api.types.is_numeric_dtype(inputs[name]):
        return np.full(len(at), np.nan)
    return inputs[name].to_numpy(dtype=float, na_value=np.nan)[at]


def _window(times: np.ndarray, start: int, end: int) -> slice:
    """Of sorted times, those of the incident and of a stretch on either side."""
    gaps = np.diff(np.unique(times))
    far = max(_DAY, _STRAY_STEPS * float(np.median(gaps)) if len(gaps) else 0)
    earliest, day_before, first = np.searchsorted(times, [start - far, start - _DAY, start])
    last, day_after, latest = np.searchsorted(times, [end, end + _DAY, end + far], side="right")
    before, after = np.clip([first - day_before, day_after - last], _LEAST_AROUND, _MOST_AROUND)
    return slice(max(earliest, first - before), min(latest, last + after))
