"""The stretch of a series around an incident, read at a cost that grows with neither the stream nor the fleet."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cppcoad.names import fold
from cppcoad.rows.contexts import Contexts, ContextSpec
from cppcoad.rows.times import NO_TIME, SECOND
from tasks.ledger.decisions.annotations import band_columns, rate_column
from tasks.ledger.decisions.chunks import ROW_GROUP, StoredInputs, chunk_of
from tasks.ledger.decisions.reading import Decision
from tasks.ledger.entities.rows import EntityRow, rows_of_entity
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record
from tasks.ledger.records.incidents import StoredIncident
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.kinds import kind_of
from tasks.models.protocol import ChartStyle

_DAY = 86_400 * SECOND
_LEAST_AROUND, _MOST_AROUND = 100, 1500
"""Between these numbers of rows, a day is shown on either side of an incident."""
_MOST_ROWS, _SAMPLES = 8000, 80
"""Of a longer stretch of an entity's rows, so many runs are taken, which together have as many rows."""
_MOST_PIECES, _MOST_UNPACKED = 300, 200_000
"""A piece is a group of stored inputs. In a large fleet it holds few rows of one entity, so only some are read."""
HOLE_STEPS = 10
"""A gap of more usual steps than this breaks a line, so the rows at its edges are read early."""
_MOST_MARKS = 12
_STRAY_STEPS = 5 * _LEAST_AROUND
"""A row that lies more usual steps than this from the incident, and over a day, would squeeze all others."""


@dataclass(frozen=True)
class SeriesKey:
    """One feature of one entity, context and metric. The context and the metric are folded."""

    names: tuple[str | None, ...]
    """The entity's, the latest last. None in a stream without entities."""
    context: str
    metric: str | None
    feature: str
    label: str
    """What people call it."""


@dataclass(frozen=True)
class Excerpt:
    """Rows in time order, with times in microseconds. Values and bands are NaN where they are unknown."""

    times: np.ndarray
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    incidents: np.ndarray
    """The incident of each alarm, and 0 for other rows."""
    follows_skipped: np.ndarray
    """Whether rows just before it were left out."""
    start: int
    end: int
    as_line: bool

    @property
    def is_whole(self) -> bool:
        return not self.follows_skipped.any()


class Stretch(NamedTuple):
    """What an excerpt is taken around: an incident, or one row."""

    number: int
    """The incident's, or 0 for a row that is in none."""
    centre: int
    first_step: int
    last_step: int
    start: int
    end: int
    to_newest: bool = False

    @classmethod
    def of(cls, incident: StoredIncident, to_newest: bool = False) -> "Stretch":
        steps = incident["peak_step"], incident["first_step"], incident["last_step"]
        return cls(incident["number"], *steps, incident["start"], incident["end"], to_newest or incident["is_open"])


class Reading(NamedTuple):
    row: EntityRow
    value: float
    low: float
    high: float


def series_named(view: View, feature: str, row: Decision, now_called: str | None = None) -> SeriesKey:
    """`feature` may start with the row's metric, as it does in a reason."""
    chunk, metric, label = chunk_of(view, row["step"]), None, feature
    if column := _style(chunk).metric:
        metrics = _metrics(StoredInputs(view, chunk, [column]).take([row["step"]]), column)
        metric, name, features = metrics.row_keys()[0], metrics.row_names()[0], _style(chunk).features
        named = (each for each in features if fold(feature) in (fold(f"{metric} {each}"), fold(each)))
        feature = next(named, features[0])
        label = name if len(features) == 1 else f"{name} {feature}"
    is_renamed = row["entity"] is not None and now_called is not None and fold(now_called) != fold(row["entity"])
    return SeriesKey((row["entity"], *[now_called] * is_renamed), fold(row["context"]), metric, feature, label)


class ExcerptReader:
    """Recent incidents lie close together, so what it reads for one of `series` it keeps for the others."""

    def __init__(self, view: View, series: Iterable[SeriesKey], effort: int = 1) -> None:
        """`effort` multiplies how much may be read."""
        names = {key.feature for key in series}
        self._columns = sorted({each for name in names for each in (name, rate_column(name), *band_columns(name))})
        self._view, self._effort = view, effort
        self._steps = range(view.archive.last_dropped + 1, view.state.step + 1)
        self._chunks: list[tuple[Record[ChunkRecord], StoredInputs]] = []
        self._found: dict[tuple[object, ...], tuple[list[EntityRow], set[int]]] = {}

    def read(self, key: SeriesKey, stretch: Stretch) -> Excerpt | None:
        """None if no row of the stretch on this series has a time."""
        if (place := (key.names, key.context, stretch)) not in self._found:
            self._found[place] = self._rows_around(key, stretch)
        rows, after_skips = self._found[place]
        found, is_read = self._read_pieces(key, rows, _by_urgency(rows, stretch), _MOST_PIECES * self._effort)
        skips = np.cumsum(~is_read | np.array([row.step in after_skips for row in rows], dtype=bool))
        order = sorted(found, key=lambda at: (rows[at].time, at))
        times = np.array([rows[at].time for at in order], dtype=np.int64)
        incidents = np.array([rows[at].incident for at in order], dtype=np.int64)
        if not len(times) or (stretch.start == NO_TIME and stretch.number not in incidents):
            return None
        start = int(times[incidents == stretch.number].min()) if stretch.start == NO_TIME else stretch.start
        shown = _window(times, start, stretch.end, stretch.to_newest)
        if not (order := order[shown]):
            return None
        values, low, high = np.array([found[at][1:] for at in order]).T
        follows_skipped = np.diff(skips[order], prepend=skips[order[0]]) > 0
        as_line = _style(self._chunk_of(stretch.centre)[0]).as_line
        return Excerpt(times[shown], values, low, high, incidents[shown], follows_skipped, start, stretch.end, as_line)

    def latest(self, key: SeriesKey) -> Reading | None:
        """The series' last row that has a value, if it is among its entity's last live ones."""
        live = range(self._view.archive.last_step + 1, self._steps.stop)
        for count in (1, 4 * _LEAST_AROUND):
            rows = self._rows(key, live, count, backwards=True)[0][::-1]
            found = self._read_pieces(key, rows, reversed(range(len(rows))), 1 + count // 50)[0].values()
            known = [each for each in found if not np.isnan(each.value) and (count > 1 or each.row.is_judged)]
            if known:
                return max(known, key=lambda each: (each.row.is_judged, each.row.time))
        return None

    def _rows(self, key: SeriesKey, steps: range, count: int, backwards: bool = False) -> tuple[list[EntityRow], int]:
        """Those of the context among so many of the entity's rows, and the last step searched if there are more."""
        steps = range(max(steps.start, self._steps.start), steps.stop)
        every = (row for name in key.names for row in rows_of_entity(self._view, name, steps, count, backwards))
        rows = sorted(every, reverse=backwards)[:count]
        return [row for row in rows if row.context == key.context], rows[-1].step if len(rows) == count else 0

    def _rows_around(self, key: SeriesKey, stretch: Stretch) -> tuple[list[EntityRow], set[int]]:
        """By step, with the steps of those before which some were skipped."""
        rows, last = self._beyond(key, stretch.first_step, stretch.start, backwards=True), self._steps.stop - 1
        if not stretch.to_newest:
            after = self._beyond(key, stretch.last_step, stretch.end, backwards=False)
            last = max([stretch.last_step, *(row.step for row in after)])
        within, reached = self._rows(key, range(stretch.first_step, last + 1), _MOST_ROWS * self._effort)
        if not reached:
            return sorted([*rows, *within]), set()
        size, runs, stop = _MOST_ROWS * self._effort // _SAMPLES, set(rows), last + 1
        ending = self._rows(key, range(stop), size, backwards=True)[0]
        starts = np.linspace(stretch.first_step, ending[-1].step if ending else last, _SAMPLES).astype(int).tolist()
        after_skips = set[int]()
        for start in sorted({*starts, stretch.centre, stretch.last_step}):
            if run := self._rows(key, range(start, stop), size)[0]:
                after_skips |= {run[0].step} if run[0] not in runs and start > stretch.first_step else set()
                runs.update(run)
        return sorted(runs), after_skips

    def _beyond(self, key: SeriesKey, step: int, time: int, backwards: bool) -> list[EntityRow]:
        """From a step outwards, until the rows are a day past `time`."""
        rows, count = list[EntityRow](), 4 * _LEAST_AROUND
        while step and count <= 10 * _MOST_AROUND:
            more, step = self._rows(
                key, range(step) if backwards else range(step + 1, self._steps.stop), count, backwards
            )
            rows, count = rows + more, 2 * count
            past = np.sort([(time - each) * (1 if backwards else -1) for each in {row.time for row in rows}])
            past = past[past > 0] if time != NO_TIME else past
            if len(past) > _LEAST_AROUND and (past[len(past) * 9 // 10] >= _DAY or len(past) > _MOST_AROUND):
                break
        times = np.unique([row.time for row in rows])
        shown = times[_window(times, time, time, False)] if rows and time != NO_TIME else times
        return [row for row in rows if len(shown) and (row.time >= shown[0] if backwards else row.time <= shown[-1])]

    def _read_pieces(
        self, key: SeriesKey, rows: list[EntityRow], order: Iterable[int], most: int
    ) -> tuple[dict[int, Reading], np.ndarray]:
        """The series' rows by their places in `rows`, and which places were read. Pieces are read in this order."""
        steps, is_read = np.array([row.step for row in rows], dtype=np.int64), np.zeros(len(rows), dtype=bool)
        found, room, opened = dict[int, Reading](), _MOST_UNPACKED * self._effort, set[int]()
        for at in order:
            if is_read[at]:
                continue
            if most <= 0 or room <= 0:
                break
            chunk, stored = self._chunk_of(rows[at].step)
            first = rows[at].step - (rows[at].step - chunk.body["first_step"]) % ROW_GROUP
            stop = min(first + ROW_GROUP, chunk.body["last_step"] + 1)
            own = slice(*steps.searchsorted([first, stop]))
            inputs, metric, is_read[own] = stored.take(steps[own]), _style(chunk).metric, True
            # To open a chunk, SQLite walks all its pages.
            walked = (chunk.body["last_step"] - chunk.body["first_step"]) // 6 * (chunk.seq not in opened)
            most, room, opened = most - 1, room - (stop - first) - walked, opened | {chunk.seq}
            judged = rate_column(key.feature) if rate_column(key.feature) in inputs.column_names else key.feature
            numbers = zip(*(_numbers(inputs, name) for name in (judged, *band_columns(key.feature))), strict=True)
            metrics = _metrics(inputs, metric).row_keys() if metric else [None] * len(inputs)
            for place, name, cells in zip(range(own.start, own.stop), metrics, numbers, strict=True):
                if name == key.metric:
                    found[place] = Reading(rows[place], *cells)
        return found, is_read

    def _chunk_of(self, step: int) -> tuple[Record[ChunkRecord], StoredInputs]:
        for known in reversed(self._chunks):
            if known[0].body["first_step"] <= step <= known[0].body["last_step"]:
                return known
        chunk = chunk_of(self._view, step)
        self._chunks.append(
            (chunk, StoredInputs(self._view, chunk, [*self._columns, *filter(None, [_style(chunk).metric])]))
        )
        return self._chunks[-1]


def _by_urgency(rows: list[EntityRow], stretch: Stretch) -> Iterator[int]:
    """The places of all rows: the turning points first, and then ever more finely spread."""
    if not rows:
        return
    steps, gaps = np.array([row.step for row in rows]), np.diff([row.time for row in rows])
    marks = np.array(
        [stretch.centre, stretch.first_step, stretch.first_step - 1, stretch.last_step, stretch.last_step + 1]
    )
    yield from (*np.minimum(steps.searchsorted(marks), len(rows) - 1).tolist(), len(rows) - 1, 0)
    holes = np.flatnonzero(gaps > HOLE_STEPS * np.median(gaps[gaps > 0])) if (gaps > 0).any() else gaps[:0]
    alarms = np.flatnonzero([row.incident for row in rows])
    for chosen, widths in ((holes, (0, 1)), (alarms, (0,))):
        yield from (at + width for at in chosen[:: 1 + len(chosen) // _MOST_MARKS].tolist() for width in widths)
    for power in reversed(range(len(rows).bit_length())):
        yield from range(2**power, len(rows), 2 ** (power + 1))


def _style(chunk: Record[ChunkRecord]) -> ChartStyle:
    return kind_of(chunk.body).chart_style(chunk.body)


def _metrics(inputs: pa.Table, column: str) -> Contexts:
    return ContextSpec(column).assign(inputs.select([column]).to_pandas(use_threads=False))


def _numbers(inputs: pa.Table, name: str) -> list[float]:
    """A table has no bands, and another model may have had other features."""
    values = inputs[name].to_numpy() if name in inputs.column_names else None
    return [np.nan] * len(inputs) if values is None or values.dtype == object else values.astype(float).tolist()


def _window(times: np.ndarray, start: int, end: int, to_newest: bool) -> slice:
    """Of sorted times, those of the incident and of a stretch on either side."""
    gaps = np.diff(np.unique(times))
    far = max(_DAY, _STRAY_STEPS * float(np.median(gaps)) if len(gaps) else 0)
    earliest, day_before, first = np.searchsorted(times, [start - far, start - _DAY, start])
    last, day_after, latest = np.searchsorted(times, [end, end + _DAY, end + far], side="right")
    before, after = np.clip([first - day_before, day_after - last], _LEAST_AROUND, _MOST_AROUND)
    stop = np.searchsorted(times, end + 3650 * _DAY) if to_newest else min(latest, last + after)
    return slice(max(earliest, first - before), stop)
