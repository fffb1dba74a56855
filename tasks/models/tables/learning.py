"""What the ledger adds to a history: verdicts on its rows, and decided rows with theirs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import sha256

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.log import log
from cppcoad.review.traits import table_traits
from cppcoad.rows.roles import Role, assign_roles, row_keys
from data_checks.reading import Table
from tasks.base.inputs import Inputs
from tasks.ledger.decisions.annotations import degraded_rows
from tasks.ledger.decisions.chunks import has_inputs, inputs_at, steps_by_chunk
from tasks.ledger.decisions.reading import decisions_at
from tasks.ledger.ledger import View
from tasks.ledger.pool import already_pooled
from tasks.ledger.records.models import LedgerMark, VerdictsSeen
from tasks.ledger.records.stream import HistoryVerdict
from tasks.ledger.verdicts import (
    all_spot_checks,
    decided_rows,
    history_verdicts,
    steps_that_came_labelled,
    steps_with_verdicts,
)
from tasks.ledger.wording.phrases import count_of
from tasks.models.history.fingerprint import ledger_mark
from tasks.models.history.ids import positions_of_ids
from tasks.models.history.reading import DecidedTable, History, Review
from tasks.models.tables.version import TableVersion

_MOST_VERDICTS, _LABELLED_STEPS, _UNREVIEWED_STEPS = 100_000, 50_000, 10_000
"""Training takes the newest of each kind, so that it does not grow with the stream."""


def with_verdicts(
    settings: Settings, view: View, history: History, inputs: Inputs, mark: LedgerMark | None = None
) -> History:
    """The history and what the ledger held at a mark, by default now. Without any label there, it is unchanged."""
    if (mark := mark or ledger_mark(settings, view)) is None:
        return history
    labels, drawn = labels_with_verdicts(history, inputs, history_verdicts(view, mark["until"]))
    spot_checks = [each.step for each in all_spot_checks(view, mark["until"])]
    on_history = _count_verdicts(history, labels)
    decided = _decided_rows(view, history, inputs, mark, spot_checks)
    if decided is not None:
        decided = _without_copies(history, inputs, decided, labels)
    table, keys, steps = history.table, history.keys, np.zeros(len(labels), dtype=np.int64)
    alarm, roles = np.zeros(len(labels), dtype=bool), hashed_roles(settings, history)
    if decided is not None:
        table = Table.concat([replace(table, ids=None), replace(decided.table, ids=None)])
        keys, steps = np.append(keys, decided.keys(inputs)), np.append(steps, decided.steps)
        labels, alarm = np.append(labels, decided.labels), np.append(alarm, decided.alarm)
        drawn = np.append(drawn, np.zeros(len(decided.steps), dtype=bool))
        # Any other decided row was chosen by its score, or may be an anomaly.
        roles = np.append(roles, np.where(np.isin(decided.steps, spot_checks), Role.CALIBRATION, Role.SCORE))
    roles = np.where(already_pooled(view, inputs.signature, keys, mark["pool_size"]), Role.CALIBRATION, roles)
    is_known, is_decided = ~np.isnan(labels), steps > 0
    seen: VerdictsSeen = {
        **mark,
        "digest": sha256(keys.tobytes() + np.nan_to_num(labels, nan=-1).astype(np.int8).tobytes()).hexdigest(),
        "on_history": on_history,
        "on_decisions": int((is_decided & is_known).sum()),
        "spot_checks": int(np.isin(steps, spot_checks).sum()),
        "anomalies": int((labels == 1).sum() - (labels[~is_decided][history.is_anomaly] == 1).sum()),
        "unreviewed_rows": int((is_decided & ~is_known).sum()),
    }
    review = Review(history, decided, labels, drawn, roles, steps, alarm, seen)
    return replace(history, table=replace(table, labels=np.nan_to_num(labels)), keys=keys, review=review)


def as_seen_by(settings: Settings, view: View, history: History, version: TableVersion) -> History:
    """With the verdicts that a version saw. They are the same rows only while the history's files are."""
    record = view.model(version.number)
    if "verdicts" not in record:
        return history
    rebuilt = with_verdicts(settings, view, history, version.inputs, record["verdicts"])
    if rebuilt.review and rebuilt.review.seen["digest"] != record["verdicts"]["digest"]:
        change = "The history has changed" + " or inputs were dropped" * bool(view.archive.retention)
        log.warning(f"{change} since model version {version.number}, so its rows are not the same.")
    return rebuilt


def hashed_roles(settings: Settings, history: History) -> np.ndarray:
    """Of the files' rows, as if none were an anomaly."""
    return assign_roles(history.keys, history.id_hashes, settings.seed, settings.model.split)


def labels_with_verdicts(
    history: History, inputs: Inputs, verdicts: Sequence[HistoryVerdict]
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's label or NaN, and whether the queue drew it to clean the pool.

    A verdict finds its row by its key, so a row that has changed loses it. If the features have, its id serves.
    """
    own = np.full(len(history.table), np.nan) if history.table.labels is None else history.table.labels
    labels, drawn = own.copy(), np.zeros(len(own), dtype=bool)
    by_key = pd.Index(history.keys).get_indexer_for([verdict.key for verdict in verdicts])
    older = [verdict.id for verdict in verdicts if verdict.signature != inputs.signature]
    by_id = positions_of_ids(history, older, same_keys=False)
    for verdict, position in zip(verdicts, by_key.tolist(), strict=True):
        if (position := position if verdict.signature == inputs.signature else by_id.get(verdict.id, -1)) >= 0:
            labels[position] = own[position] if verdict.label is None else verdict.label
            drawn[position] |= verdict.drawn
    return labels, drawn


def _count_verdicts(history: History, labels: np.ndarray) -> int:
    own = history.table.labels
    return int((~np.isnan(labels) if own is None else labels != own).sum())


def _decided_rows(
    view: View, history: History, inputs: Inputs, mark: LedgerMark, spot_checks: list[int]
) -> DecidedTable | None:
    """Those with a label. Where the history's rows count as nominal without one, so do recent rows that were quiet."""

    def newest(count: int) -> range:
        return range(max(0, mark["last_step"] - count) + 1, mark["last_step"] + 1)

    steps = {*steps_with_verdicts(view, mark["until"], _MOST_VERDICTS)}
    steps |= {*steps_that_came_labelled(view, newest(_LABELLED_STEPS))}
    if lost := sum(not has_inputs(view, step) for step in steps):
        log.warning(f"Training does without {count_of(lost, 'labelled row')} whose inputs were dropped.")
    if presumes := history.table.labels is None:
        steps |= {*newest(_UNREVIEWED_STEPS)}
    if (rows := read_decided(view, list(steps), inputs, mark["until"])) is None:
        return None
    return rows.take(~np.isnan(rows.labels) | (presumes & ~rows.alarm & ~np.isin(rows.steps, spot_checks)))


def _without_copies(history: History, inputs: Inputs, decided: DecidedTable, labels: np.ndarray) -> DecidedTable:
    """A decided row may be in the history's files too. That one stays, and takes its label if it has none."""
    keys = decided.keys(inputs) if history.table.ids is not None else row_keys(decided.table.frame, inputs.kinds, None)
    # Without ids, equal rows may be common, and then one is no copy of another.
    if history.table.ids is None and history.table.frame.duplicated().mean() > 0.01:
        return decided
    places = pd.Index(history.keys).get_indexer_for(keys)
    copies = np.flatnonzero(places >= 0)
    lacking = copies[np.isnan(labels[places[copies]])]
    labels[places[lacking]] = decided.labels[lacking]
    return decided.take(places < 0)


def step_id(step: int) -> str:
    return f"step:{step}"


def read_decided(view: View, steps: Sequence[int], inputs: Inputs, until: int | None = None) -> DecidedTable | None:
    """In the order of their steps, with their labels as of a record; None if no row is fit.

    A row that failed a check is left out. So is one that was decided on other columns, or whose inputs were dropped.
    """
    pieces = []
    for stored in _stored_inputs(view, sorted(step for step in steps if has_inputs(view, step)), inputs):
        degraded = degraded_rows(stored)
        pieces.append((stored if degraded is None else stored[~degraded])[list(inputs.kinds)])
    if not sum(map(len, pieces)):
        return None
    frame = pd.concat(pieces)
    rows = list(decided_rows(view, frame.index.tolist(), until))
    ids = pd.Series([step_id(row.step) if row.id is None else row.id for row in rows], dtype="str")
    table = Table(frame.reset_index(drop=True), ids, labels=np.array([row.label for row in rows], dtype=float))
    return DecidedTable(table, frame.index.to_numpy(), np.array([row.alarm for row in rows], dtype=bool))


def triage_examples(view: View, inputs: Inputs, steps: Sequence[int]) -> pd.DataFrame:
    """Of the alarms that the live ledger has with these columns."""
    live, names = [step for step in steps if step > view.archive.last_step], list(inputs.features)
    frame = pd.concat([stored[names] for stored in _stored_inputs(view, live, inputs)] or [pd.DataFrame(columns=names)])
    rows = decisions_at(view, frame.index.tolist())[::-1]
    scores, contexts = np.array([row["score"] for row in rows]), [row["context"] for row in rows]
    return table_traits(frame, inputs.features, scores, contexts).set_axis(frame.index)


def _stored_inputs(view: View, steps: Sequence[int], inputs: Inputs) -> Iterator[pd.DataFrame]:
    """A chunk at a time and by step, of those that were decided as a table with these columns."""
    for chunk, own in steps_by_chunk(view, steps):
        if "series" not in chunk.body and _has_columns(stored := inputs_at(view, chunk, own).set_axis(own), inputs):
            yield stored


def _has_columns(stored: pd.DataFrame, inputs: Inputs) -> bool:
    return all(
        name in stored and pd.api.types.is_numeric_dtype(stored[name]) == (kind != "category")
        for name, kind in inputs.kinds.items()
    )
