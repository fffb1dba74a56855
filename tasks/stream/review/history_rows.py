"""The history rows that are most worth a verdict."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.review.ranking import Purpose, pick_rows
from cppcoad.rows.features import Features
from cppcoad.rows.roles import Role
from tasks.base.inputs import Inputs
from tasks.ledger.decisions.lookups import labels_by_id
from tasks.ledger.ledger import View
from tasks.ledger.records.stream import HistoryVerdict
from tasks.ledger.verdicts import steps_with_verdicts
from tasks.models.history.ids import cached_history, own_ids, place_of, positions_of_ids
from tasks.models.history.reading import History
from tasks.models.tables.learning import hashed_roles, labels_with_verdicts, read_decided
from tasks.stream.review.decided_rows import ReviewItem, cells_of
from tasks.stream.review.drawn import note_drawn

_MOST_DECIDED = 500
_WHY: dict[Purpose, str] = {
    "unusual": "It is among the most unusual rows of the history.",
    "alike": "It looks like the anomalies found so far. A verdict teaches the scorer.",
    "borderline": "It looks a little like the anomalies found so far. A verdict shows the scorer where they end.",
    "pool": "It ranks high among the calibration rows, where anomalies hide their own kind. A verdict cleans the pool.",
}


def history_items(
    settings: Settings, view: View, verdicts: list[HistoryVerdict], count: int, skipped: Collection[str]
) -> list[ReviewItem]:
    """Verdicts on decided rows guide the choice too, since the history may hold more of their kind."""
    history, inputs = cached_history(settings), Inputs.of_settings(settings)
    labels, _ = labels_with_verdicts(history, inputs, verdicts)
    frame, is_open = history.table.frame, np.isnan(labels)
    is_open[list(positions_of_ids(history, list(skipped)).values())] = False
    for_pool = hashed_roles(settings, history) >= Role.HOLDOUT
    reviewed = steps_with_verdicts(view, view.head.seq, _MOST_DECIDED)
    # A reviewer is waiting, and should not wait for the archive's store.
    if decided := read_decided(view, [step for step in reviewed if step > view.archive.last_step], inputs):
        frame, labels = pd.concat([frame, decided.table.frame], ignore_index=True), np.append(labels, decided.labels)
        is_open, for_pool = (np.pad(mask, (0, len(decided.steps))) for mask in (is_open, for_pool))
    picks = pick_rows(_matrix(frame, inputs), labels, for_pool, is_open, count, settings.seed)
    positions = [pick.position for pick in picks]
    note_drawn(settings, [int(history.keys[position]) for position, purpose in picks if purpose == "pool"])
    rows, usual = history.table.take(positions), _usual(history.table.frame, inputs)
    contexts = inputs.context_spec.assign(rows.frame).row_names()
    times = [None] * len(picks) if rows.times is None else [None if pd.isna(at) else _iso(at) for at in rows.times]
    return [
        {
            "id": id,
            "kind": "history",
            "why": _WHY[pick.purpose],
            "step": None,
            "context": context if inputs.context_spec.column else None,
            "entity": None,
            "time": time,
            "features": cells,
            "usual": usual,
            "reasons": [],
        }
        for pick, id, context, time, cells in zip(
            picks, _ids(view, history, positions), contexts, times, cells_of(rows.frame), strict=True
        )
    ]


def _matrix(frame: pd.DataFrame, inputs: Inputs) -> np.ndarray:
    """The context counts as a feature, since a row may be odd only for its own."""
    return Features.fit(frame, inputs.kinds, np.zeros(len(frame), dtype=bool)).prepare(frame).matrix


def _ids(view: View, history: History, positions: list[int]) -> list[str]:
    """A verdict goes to a decision first, so a row whose id a decision may have too goes by its place."""
    own = own_ids(history, positions)
    ids = list(filter(None, own))
    taken = {None, *labels_by_id(view, ids), *filter(view.archive.may_hold, ids)}
    return [place_of(history, at) if id in taken else str(id) for id, at in zip(own, positions, strict=True)]


def _usual(frame: pd.DataFrame, inputs: Inputs) -> dict[str, list[float] | str]:
    usual: dict[str, list[float] | str] = {}
    for name, kind in inputs.features.items():
        values = frame[name].dropna() if kind == "category" else frame[name][np.isfinite(frame[name])]
        if len(values):
            usual[name] = values.mode()[0] if kind == "category" else values.quantile([0.05, 0.95], "nearest").tolist()
    return usual


def _iso(moment: pd.Timestamp) -> str:
    return f"{moment.tz_localize(None).isoformat(timespec='microseconds')}Z"
