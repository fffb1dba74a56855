"""Bringing MLflow up to date with the ledger: the aliases, and the stream's curves."""

import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from configs.settings import Settings
from cppcoad.stream.metrics import EVENTS, alarm_counts
from tasks.ledger.chain import digest_of
from tasks.ledger.curves import Segment, segments_to
from tasks.ledger.ledger import Ledger, View
from tasks.registry.mirror import mirror_versions
from tasks.registry.mlflow_registry import read_aliases, set_aliases
from tasks.registry.promotion import set_champion
from tasks.tracking.tracker import Run, Tracker, reaching_mlflow

_DENSE_STEPS = 1000
_POINTS_A_DOUBLING = 20
_EVERY_BATCH_UNTIL = 100_000
_HOUR = 3600
_SHARE_BOUNDS = ("false_share_low", "false_share_high")


def follow(settings: Settings, ledger: Ledger) -> None:
    with reaching_mlflow():
        tracker = Tracker(settings)
        with ledger.reading() as view:
            mirror_versions(settings, tracker, view)
        adopt_alias(tracker, ledger)
        with ledger.reading() as view:
            cursor, state = view.cursor("mlflow"), view.state
            if view.newest("model"):
                set_aliases(tracker, {"champion": state.champion, "challenger": state.challenger})
            if state.step:
                cursor = _log_curves(tracker, view, cursor)
        ledger.move_cursor("mlflow", cursor | {"seq": view.head.seq, "store": digest_of(tracker.uri)[:8]})


def adopt_alias(tracker: Tracker, ledger: Ledger) -> None:
    """Someone who moves `champion` in MLflow means to promote, so the move is recorded and takes effect."""
    with ledger.reading() as view:
        ours, cursor, move = view.state.champion, view.cursor("mlflow"), view.newest("move")
        # An alias that has not yet heard of our last move is merely behind.
        if move is None or cursor.get("seq", 0) < move.seq or cursor.get("store") != digest_of(tracker.uri)[:8]:
            return
        theirs = read_aliases(tracker).get("champion")
        if theirs is None or theirs == ours or view.find("model", theirs) is None:
            return
    with ledger.writing() as writer:
        if writer.state.champion == ours:
            set_champion(
                writer,
                theirs,
                "adopt",
                "the alias was moved in MLflow, without the gate",
                None,
                "an MLflow user",
            )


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


def _log_curves(tracker: Tracker, view: View, cursor: dict[str, Any]) -> dict[str, Any]:
    """A logged point cannot be changed, so new labels make a new run that replaces the old."""
    verdicts = record.seq if (record := view.newest("labels")) else 0
    name = f"{view.name}/{verdicts}"
    runs = tracker.client.search_runs([tracker.experiment_id], "tags.`cppcoad.kind` = 'detection'")
    current = next((run.info.run_id for run in runs if run.data.tags.get("cppcoad.curves") == name), None)
    if current is None:
        current = tracker.start("detection", "detection").id
        tracker.client.set_tag(current, "cppcoad.curves", name)
    if current != cursor.get("run_id"):
        cursor = {"run_id": current, "step": 0, "sums": None, "ended_at": 0}
    run = Run(tracker.client, current)
    # The latest value should show, but a point for each batch would swamp the UI after months.
    with_end = view.state.step <= _EVERY_BATCH_UNTIL or time.time() - cursor["ended_at"] > _HOUR
    last, points = view.state.step, list[tuple[str, float, int, int]]()
    kept = sorted({*kept_steps(cursor["step"], last), *([last] if with_end else [])})
    for segment in segments_to(view, [*kept, last], ["decided_at"], cursor["step"], cursor["sums"]):
        steps = segment.decisions["step"].to_numpy()
        points += _points(segment, np.flatnonzero(np.isin(steps, kept, assume_unique=True)))
        cursor |= {"step": int(steps[-1]), "sums": segment.sums[:, -1].tolist()}
    if points and points[-1][2] == last:
        counts = alarm_counts(view.state.totals)
        shown = ["alarms", "false_share"] if counts["false_share"] is not None else ["alarms", *_SHARE_BOUNDS]
        points += [(name, value, *points[-1][2:]) for name in shown if (value := counts[name]) is not None]
    run.points(points)
    tracker.client.set_tag(current, "cppcoad.ledger_head", f"{view.head.seq}:{view.head.hash}")
    tracker.client.set_terminated(current)
    for replaced in {run.info.run_id for run in runs} - {current}:
        tracker.client.delete_run(replaced)
    return cursor | ({"ended_at": time.time()} if with_end else {})


def _points(segment: Segment, rows: np.ndarray) -> Iterator[tuple[str, float, int, int]]:
    """sFDR and power where labels settle them, their bounds where some are lacking, and neither without any."""
    rates, sums = segment.rates, dict(zip(EVENTS, segment.sums, strict=True))
    kept = segment.decisions.iloc[rows]
    for row, step, decided_at in zip(rows.tolist(), kept["step"].tolist(), kept["decided_at"].tolist(), strict=True):
        values = {"cdar": rates.cdar[row], "rows_used": rates.rows_used[row]}
        unlabelled = sums["unlabelled_alarms"][row] + sums["unlabelled_quiet"][row]
        if unlabelled < segment.weight[row] * (1 - 1e-9):
            for name in ("sfdr", "power"):
                low, high = getattr(rates, f"{name}_low")[row], getattr(rates, f"{name}_high")[row]
                values |= {name: low} if high - low < 1e-6 else {f"{name}_low": low, f"{name}_high": high}
        # The batch's own time makes a point that is sent again the same point.
        at = int(datetime.fromisoformat(decided_at).timestamp() * 1000)
        yield from ((name, value, step, at) for name, value in values.items())
