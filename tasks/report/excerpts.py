"""The stretch of a series around an incident, read at a cost that does not grow with the stream."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cppcoad.names import fold
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import NO_TIME, SECOND
from tasks.ledger.decisions.annotations import band_columns, rate_column
from tasks.ledger.decisions.chunks import StoredInputs, chunk_of
from tasks.ledger.decisions.reading import Decision
from tasks.ledger.entities.rows import Columns, rows_of_entities, spellings_of
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record
from tasks.ledger.records.stream import ChunkRecord, StoredIncident
from tasks.models.kinds import kind_of
from tasks.models.protocol import ChartStyle

_DAY = 86_400 * SECOND
_LEAST_AROUND, _MOST_AROUND = 100, 1500
"""Between these numbers of rows, a day is shown on either side of an incident."""
_MOST_STEPS, _MOST_CHUNKS, _MOST_EXAMINED, _MOST_KEPT = 1_200_000, 200, 100_000, 5000
"""The search ends at the first of these, on either side of the peak. The last two count the entity's rows."""
_BLOCK = 2048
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
    as_line: bool


class Stretch(NamedTuple):
    """What an excerpt is taken around: an incident, or one row."""

    number: int
    """The incident's, or 0 for a row that is in none."""
    centre: int
    first_step: int
    last_step: int
    start: int
    end: int

    @classmethod
    def of(cls, incident: StoredIncident) -> "Stretch":
        steps = incident["peak_step"], incident["first_step"], incident["last_step"]
        return cls(incident["number"], *steps, incident["start"], incident["end"])


def series_of(view: View, reasons: Sequence[Reason], row: Decision) -> SeriesKey | None:
    """That of the row's top reason, if there is one and it is a number."""
    if not reasons or not isinstance(reasons[0]["usual"], list):
        return None
    return series_named(view, reasons[0]["feature"], row)


def series_named(view: View, feature: str, row: Decision) -> SeriesKey:
    """`feature` may start with the row's metric, as it does in a reason."""
    chunk, metric = chunk_of(view, row["step"]), None
    if column := _style(chunk).metric:
        metric = _metrics(StoredInputs(view, chunk, [column]).take([row["step"]]), column)[0]
        features = _style(chunk).features
        named = (each for each in features if fold(feature) in (fold(f"{metric} {each}"), fold(each)))
        feature = next(named, features[0])
    return SeriesKey(fold(row["entity"]), fold(row["context"]), metric, feature)


class ExcerptReader:
    """Recent incidents lie close together, so what it reads for one of `series` it keeps for the others."""

    def __init__(self, view: View, series: Iterable[SeriesKey]) -> None:
        keys = list(series)
        self._view, self._entities = view, {key.entity for key in keys}
        self._columns = sorted(
            {name for key in keys for name in (key.feature, rate_column(key.feature), *band_columns(key.feature))}
        )
        self._blocks: dict[int, Columns] = {}
        self._chunk: Record[ChunkRecord] | None = None
        self._spellings: dict[int, dict[str | None, str]] = {}
        self._inputs: dict[int, StoredInputs] = {}

    def read(self, key: SeriesKey, stretch: Stretch) -> Excerpt | None:
        """None if no row of the stretch on this series has a time."""
        as_line = _style(self._chunk_of(stretch.centre)).as_line
        before, has_start = self._gather(key, stretch.centre, stretch.first_step, -1)
        after, has_end = self._gather(key, stretch.centre + 1, stretch.last_step, 1)
        if not (pieces := before + after):
            return None
        rows = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        rows = _take(rows, np.lexsort((rows["step"], rows["time"])))
        own = rows["time"][rows["incident"] == stretch.number]
        if not len(own):
            return None
        start, end = int(own.min()) if stretch.start == NO_TIME else stretch.start, stretch.end
        rows = _take(rows, _window(rows["time"], start, end))
        return Excerpt(
            times=rows["time"],
            values=rows["value"],
            low=rows["low"],
            high=rows["high"],
            incidents=rows["incident"],
            start=start,
            end=end,
            is_whole=has_start and has_end,
            as_line=as_line,
        )

    def _gather(self, key: SeriesKey, origin: int, edge: int, direction: int) -> tuple[list[Columns], bool]:
        """The series' rows from step `origin` outwards, and whether they reach the stretch's `edge`."""
        pieces, around, chunks = [], np.empty(0, dtype=np.int64), set[int]()
        kept = examined = 0
        for chunk, rows in self._walk(key, origin, direction):
            piece, steps = self._with_inputs(key, chunk, rows), rows["step"]
            room = _MOST_KEPT - kept
            reached = piece["step"][room - 1] if len(piece["step"]) > room else steps[-1]
            pieces.append(piece := _take(piece, slice(room)))
            chunks.add(chunk.seq)
            kept, examined = kept + len(piece["step"]), examined + len(steps)
            around = np.append(around, piece["time"][direction * (piece["step"] - edge) > 0])
            enough = len(around) >= _MOST_AROUND or (len(around) >= _LEAST_AROUND and np.ptp(around) >= _DAY)
            if enough or len(chunks) >= _MOST_CHUNKS or kept >= _MOST_KEPT or examined >= _MOST_EXAMINED:
                return pieces, direction * (reached - edge) >= 0
        return pieces, direction * (edge - origin) <= _MOST_STEPS

    def _walk(self, key: SeriesKey, origin: int, direction: int) -> Iterator[tuple[Record[ChunkRecord], Columns]]:
        """The rows of the entity and context from `origin` outwards: those of one block and chunk at a time."""
        limit = min(max(self._view.archive.last_dropped + 1, origin + direction * _MOST_STEPS), self._view.state.step)
        for number in range(origin // _BLOCK, limit // _BLOCK + direction, direction):
            rows = self._block(number)
            own = (rows["entity"] == key.entity) & (rows["context"] == key.context)
            own &= rows["step"] > self._view.archive.last_dropped
            at = np.flatnonzero(own & (direction * (rows["step"] - origin) >= 0))[::direction]
            while len(at):
                steps = rows["step"][at]
                chunk = self._chunk_of(int(steps[0]))
                inside = (chunk.body["first_step"] <= steps) & (steps <= chunk.body["last_step"])
                yield chunk, {name: rows[name][at[inside]] for name in ("step", "time", "incident")}
                at = at[~inside]

    def _block(self, number: int) -> Columns:
        if number not in self._blocks:
            steps = range(number * _BLOCK, (number + 1) * _BLOCK)
            self._blocks[number] = rows_of_entities(self._view, self._entities, self._spellings_in(steps), steps)
        return self._blocks[number]

    def _spellings_in(self, steps: range) -> dict[str | None, str]:
        """A chunk spells an entity in one way, so one of its blocks can answer for the others."""
        chunk = self._chunk
        if chunk is None or steps[0] < chunk.body["first_step"] or steps[-1] > chunk.body["last_step"]:
            return spellings_of(self._view, self._entities, steps)
        known = self._spellings.setdefault(chunk.seq, {})
        if set(known.values()) != self._entities:
            known |= spellings_of(self._view, self._entities, steps)
        return known

    def _chunk_of(self, step: int) -> Record[ChunkRecord]:
        if self._chunk is None or not self._chunk.body["first_step"] <= step <= self._chunk.body["last_step"]:
            self._chunk = chunk_of(self._view, step)
        return self._chunk

    def _with_inputs(self, key: SeriesKey, chunk: Record[ChunkRecord], rows: Columns) -> Columns:
        """Those of the rows that have the series' metric, with their values and bands."""
        metric = _style(chunk).metric
        if chunk.seq not in self._inputs:
            self._inputs[chunk.seq] = StoredInputs(self._view, chunk, [*self._columns, *filter(None, [metric])])
        inputs = self._inputs[chunk.seq].take(rows["step"])
        judged = rate_column(key.feature) if rate_column(key.feature) in inputs.column_names else key.feature
        sources = zip(("value", "low", "high"), (judged, *band_columns(key.feature)), strict=True)
        metrics = _metrics(inputs, metric) if metric else np.full(len(inputs), None)
        return _take(rows | {name: _numbers(inputs, source) for name, source in sources}, metrics == key.metric)


def _take(rows: Columns, chosen: np.ndarray | slice) -> Columns:
    return {name: column[chosen] for name, column in rows.items()}


def _style(chunk: Record[ChunkRecord]) -> ChartStyle:
    return kind_of(chunk.body).chart_style(chunk.body)


def _metrics(inputs: pa.Table, column: str) -> np.ndarray:
    return ContextSpec(column).assign(inputs.select([column]).to_pandas(use_threads=False)).row_keys()


def _numbers(inputs: pa.Table, name: str) -> np.ndarray:
    """A table has no bands, and another model may have had other features."""
    values = inputs[name].to_numpy() if name in inputs.column_names else None
    return np.full(len(inputs), np.nan) if values is None or values.dtype == object else values.astype(float)


def _window(times: np.ndarray, start: int, end: int) -> slice:
    """Of sorted times, those of the incident and of a stretch on either side."""
    gaps = np.diff(np.unique(times))
    far = max(_DAY, _STRAY_STEPS * float(np.median(gaps)) if len(gaps) else 0)
    earliest, day_before, first = np.searchsorted(times, [start - far, start - _DAY, start])
    last, day_after, latest = np.searchsorted(times, [end, end + _DAY, end + far], side="right")
    before, after = np.clip([first - day_before, day_after - last], _LEAST_AROUND, _MOST_AROUND)
    return slice(max(earliest, first - before), min(latest, last + after))
