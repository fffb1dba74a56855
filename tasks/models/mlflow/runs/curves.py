"""The one run that follows a stream for good, and its curves, with the labels as they now stand."""

import math
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from cppcoad.stream.metrics import EVENTS, alarm_counts, events
from tasks.ledger.decisions.curves import Segment, segments_to
from tasks.ledger.decisions.reading import DecisionFilter, read_decisions
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import BATCH, CHUNK, INCIDENTS, LABELS, MEASURE, Record
from tasks.ledger.records.state import MlflowCursor
from tasks.ledger.verdicts import labels_of_record
from tasks.models.mlflow.connection.ownership import HEAD_TAG, KIND_TAG
from tasks.models.mlflow.runs.datasets import log_stream_source, stream_digest
from tasks.models.mlflow.runs.tracker import Run, Tracker, source_tags

_DENSE_STEPS = 1000
_POINTS_A_DOUBLING = 20
_EVERY_BATCH_UNTIL = 100_000
_HOUR = 3600
_COUNTS = ("alarms", "false_share", "false_share_low", "false_share_high")
_RATES = ("cdar", "rows_used", "sfdr", "sfdr_low", "sfdr_high", "power", "power_low", "power_high")
_KIND = "detection"
_NOTE = {
    "mlflow.note.content": "The stream's decisions, a step for each row. When labels arrive, the points that they "
    "change are logged again. MLflow cannot delete a point, so a chart may show several at one step: the newest "
    "counts, and `cppcoad report` draws only that one. Each batch's data checks are in the artifacts, under "
    "`validations`."
}


@dataclass(frozen=True)
class _Reading:
    """All that is known at a step. `at` is its batch's time, which makes a point that is sent again the same point."""

    at: int
    values: dict[str, float]


def log_curves(
    run: Run, series: Collection[str], view: View, cursor: MlflowCursor, has_rates: bool = True
) -> MlflowCursor:
    """Log the new steps, and correct the points that new labels have changed. `series` are those that the run has.

    Without `has_rates`, as for series, there is no sFDR, power or CDAR.
    """
    last, verdicts = view.state.step, record.seq if (record := view.newest(LABELS)) else 0
    if cursor.get("run_id") != run.id:
        cursor = {"step": 0, "sums": None}
        revise = bool(series)
    else:
        revise = cursor.get("verdicts", 0) != verdicts
    after, sums, ended_at = cursor.get("step", 0), cursor.get("sums"), cursor.get("ended_at", 0)
    logged = LoggedPoints()
    if revise:
        after, sums = min(after, _first_labelled(view, cursor.get("verdicts", 0)) - 1), None
        logged = LoggedPoints.read(run, [name for name in (*_COUNTS, *_RATES) if name in series], after, last)

    # The latest value should show, but a point for each batch would swamp the UI after months.
    with_end = revise or last <= _EVERY_BATCH_UNTIL or time.time() - ended_at > _HOUR
    ends = {*_batch_ends(view, cursor.get("seq", 0)), *([last] if with_end else [])}
    steps = sorted({*kept_steps(after, last), *logged.steps(), *ends})
    readings = dict[int, _Reading]()
    for segment in segments_to(view, [*steps, last], ["decided_at"], 0 if revise else after, sums):
        readings |= _rates_at(segment, steps, has_rates)
        sums = segment.sums[:, -1].tolist()
    for step, counts in _counts_at(view, sorted({*logged.steps("alarms"), *ends, last} & readings.keys())):
        readings[step].values.update(counts)

    run.points(logged.corrections(_points(readings, logged, series, last)), with_nan=True)
    return {
        "run_id": run.id,
        "step": last,
        "sums": sums,
        "verdicts": verdicts,
        "ended_at": time.time() if with_end else ended_at,
    }


def log_sampled(run: Run, view: View, after_seq: int) -> None:
    """What the sample showed after each delivery of verdicts, at the step that the stream had then reached."""
    points = list[Point]()
    for record in {each.body["step"]: each for each in view.records(MEASURE, after=after_seq)}.values():
        measured, values = record.body["measure"], {"target": record.body["alpha"]}
        for name, share in (("sampled", measured["notified"]), ("held_back", measured["held_back"])):
            bounds = {"": share["share"], "_low": share["low"], "_high": share["high"]} if share else {}
            values |= {f"{name}_false_share{bound}": value for bound, value in bounds.items()}
        points += [Point(name, value, record.body["step"], _moment_of(record)) for name, value in values.items()]
    if view.state.held_alarms and (batch := view.newest(BATCH)) and batch.seq > after_seq:
        at = int(datetime.fromisoformat(batch.at).timestamp() * 1000)
        points.append(Point("held_back_alarms", view.state.held_alarms, view.state.step, at))
    if points:
        run.points(points)


def log_incidents(run: Run, view: View, after_seq: int) -> None:
    """How many there had been, and how many were open, after each change."""
    count, still_open, points = view.state.incidents, view.state.open_incidents, list[Point]()
    for record in reversed(list(view.records(INCIDENTS, after=max(after_seq, view.archive.last_seq)))):
        step = chunk.body["last_step"] if (chunk := view.before(CHUNK, record.seq)) else view.archive.last_step
        at = _moment_of(record)
        points += [Point("incidents", count, step, at), Point("open_incidents", still_open, step, at)]
        count, still_open = count - record.body["opened"], still_open - record.body["opened"] + record.body["closed"]
    if points:
        run.points(points[::-1])


def _moment_of(record: Record[object]) -> int:
    """Of two points at one step MLflow shows the later, and records are dated to the second."""
    return int(datetime.fromisoformat(record.at).timestamp() * 1000) + record.seq % 1000


def kept_steps(after: int, last: int) -> list[int]:
    """Every one of the first thousand steps, then 20 points each time that the stream's length doubles.

    >>> len(kept_steps(0, 10_000_000)), kept_steps(998, 1120)
    (1264, [999, 1000, 1050, 1100])
    """
    steps, length = list(range(1, _DENSE_STEPS + 1)), _DENSE_STEPS
    while length < last:
        stride = length // _POINTS_A_DOUBLING
        steps += range(length + stride, 2 * length + 1, stride)
        length *= 2
    return [step for step in steps if after < step <= last]


def _batch_ends(view: View, after_seq: int) -> Iterator[int]:
    """So that a young stream's points do not depend on how many batches MLflow heard of at once."""
    ends = (record.body["first_step"] + record.body["rows"] - 1 for record in view.records(BATCH, after=after_seq))
    return takewhile(lambda step: step <= _EVERY_BATCH_UNTIL, ends)


def _first_labelled(view: View, after_seq: int) -> int:
    """The earliest step that got a label after this record. No point before it has changed."""
    pairs = (pair for record in view.records(LABELS, after=after_seq) for pair in labels_of_record(view, record.seq))
    return min((step for step, _ in pairs), default=1)


def _rates_at(segment: Segment, steps: Sequence[int], has_rates: bool) -> dict[int, _Reading]:
    """The bounds of sFDR and power given any labels, and the two themselves where labels settle them."""
    rates, sums, readings = segment.rates, dict(zip(EVENTS, segment.sums, strict=True)), {}
    rows = np.flatnonzero(np.isin(segment.decisions["step"].to_numpy(), steps, assume_unique=True))
    kept = segment.decisions.iloc[rows]
    for row, step, decided_at in zip(rows.tolist(), kept["step"].tolist(), kept["decided_at"].tolist(), strict=True):
        values = {"cdar": rates.cdar[row], "rows_used": rates.rows_used[row]}
        unlabelled = sums["unlabelled_alarms"][row] + sums["unlabelled_quiet"][row]
        if unlabelled < segment.weight[row] * (1 - 1e-9):
            for name in ("sfdr", "power"):
                low, high = getattr(rates, f"{name}_low")[row], getattr(rates, f"{name}_high")[row]
                values |= {f"{name}_low": low, f"{name}_high": high} | ({name: low} if high - low < 1e-6 else {})
        readings[step] = _Reading(
            int(datetime.fromisoformat(decided_at).timestamp() * 1000), values if has_rates else {}
        )
    return readings


def _counts_at(view: View, steps: Sequence[int]) -> Iterator[tuple[int, dict[str, float]]]:
    """The alarms up to each of these rising steps: the stream's totals, less the alarms that came later."""
    totals = np.tile(np.array(view.state.totals, dtype=float), (len(steps), 1))
    first = steps[0] if steps else view.state.step
    for alarms in read_decisions(view, ["step", "label"], DecisionFilter(alarms_only=True), after=first):
        ones = np.ones(len(alarms))
        happened = events(ones, alarms["label"].to_numpy(dtype=float), ones, ones).T
        so_far = np.vstack([np.zeros(len(EVENTS)), happened.cumsum(axis=0)])
        totals -= so_far[-1] - so_far[np.searchsorted(alarms["step"].to_numpy(), steps, side="right")]
    for step, total in zip(steps, totals.tolist(), strict=True):
        counts = alarm_counts(total)
        yield step, {name: value for name in _COUNTS if (value := counts[name]) is not None}


class Point(NamedTuple):
    name: str
    value: float
    step: int
    at: int
    """Milliseconds since 1970."""


@dataclass(frozen=True)
class LoggedPoints:
    """The newest point of each series at each step. MLflow cannot change or delete one, but the newest counts."""

    newest: dict[tuple[str, int], Point] = field(default_factory=dict)

    @classmethod
    def read(cls, run: Run, names: Iterable[str], after: int, last: int) -> "LoggedPoints":
        history = (metric for name in names for metric in run.client.get_metric_history(run.id, name))
        points = [
            Point(each.key, each.value, each.step, each.timestamp) for each in history if after < each.step <= last
        ]
        return cls({(point.name, point.step): point for point in sorted(points, key=lambda point: point.at)})

    def steps(self, name: str | None = None) -> set[int]:
        return {step for series, step in self.newest if name in (None, series)}

    def has(self, name: str, step: int) -> bool:
        return (name, step) in self.newest

    def corrections(self, points: Iterable[Point]) -> Iterator[Point]:
        """The points that are new, and those whose value has changed, dated after the ones that they replace."""
        now = int(time.time() * 1000)
        for point in points:
            if (old := self.newest.get((point.name, point.step))) is None:
                yield point
            elif not _same(old.value, point.value):
                yield point._replace(at=max(now, old.at + 1))


def _points(readings: dict[int, _Reading], logged: LoggedPoints, series: Collection[str], last: int) -> Iterator[Point]:
    """Bounds that have met are left out, unless they must close an earlier gap or replace a stale latest value."""
    begun = set(series)
    for step, reading in readings.items():
        for name in (*_COUNTS, *_RATES):
            is_met_bound = name.rpartition("_")[0] in reading.values
            wanted = name in reading.values and (not is_met_bound or (step == last and name in begun))
            if wanted or logged.has(name, step):
                begun.add(name)
                # A corrected label can leave open a rate that was settled.
                yield Point(name, reading.values.get(name, math.nan), step, reading.at)


def detection_run(tracker: Tracker, known_id: str | None) -> tuple[Run, set[str], str | None]:
    """The run, started if there is none; the names of its metrics; and the ledger's head as it last saw it."""
    runs = tracker.client.search_runs([tracker.experiment_id], f"tags.`{KIND_TAG}` = '{_KIND}'")
    # A crash in an earlier release could leave two. They come newest first.
    found = next((run for run in runs if run.info.run_id == known_id), runs[0] if runs else None)
    run = tracker.open(found.info.run_id) if found else tracker.start(_KIND, _KIND, tags=_NOTE)
    if found and "cppcoad.version" not in found.data.tags:  # An earlier release started it.
        wanted = (source_tags(tracker.settings) | _NOTE).items()
        run.tags({name: value for name, value in wanted if name not in found.data.tags})
    datasets = found.inputs.dataset_inputs if found and found.inputs else []
    if stream_digest(tracker.settings) not in {each.dataset.digest for each in datasets}:
        log_stream_source(run, tracker.settings)
    return (run, set(found.data.metrics), found.data.tags.get(HEAD_TAG)) if found else (run, set(), None)


def _same(old: float, new: float) -> bool:
    """Sums that start at another step round differently."""
    return math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-7) or (math.isnan(old) and math.isnan(new))
