"""The stream's curves in its detection run, with the labels as they now stand."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile

import numpy as np

from cppcoad.stream.metrics import EVENTS, alarm_counts, events
from tasks.ledger.decisions.curves import Segment, segments_to
from tasks.ledger.decisions.reading import DecisionFilter, read_decisions
from tasks.ledger.ledger import View
from tasks.ledger.records.followers import MlflowCursor
from tasks.ledger.records.kinds import BATCH, LABELS
from tasks.ledger.verdicts.labels import labels_of_record
from tasks.models.mlflow.runs.points import LoggedPoints, Point
from tasks.models.mlflow.runs.tracker import Run

_DENSE_STEPS = 1000
_POINTS_A_DOUBLING = 20
_EVERY_BATCH_UNTIL = 100_000
_HOUR = 3600
_COUNTS = ("alarms", "false_share", "false_share_low", "false_share_high")
_RATES = ("cdar", "rows_used", "sfdr", "sfdr_low", "sfdr_high", "power", "power_low", "power_high")


@dataclass(frozen=True)
class _Reading:
    """All that is known at a step. `at` is its batch's time, which makes a point that is sent again the same point."""

    at: int
    values: dict[str, float]


def log_curves(run: Run, series: Collection[str], view: View, cursor: MlflowCursor) -> MlflowCursor:
    """Log the new steps, and correct the points that new labels have changed. `series` are those that the run has."""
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
        readings |= _rates_at(segment, steps)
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


def _rates_at(segment: Segment, steps: Sequence[int]) -> dict[int, _Reading]:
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
        readings[step] = _Reading(int(datetime.fromisoformat(decided_at).timestamp() * 1000), values)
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
