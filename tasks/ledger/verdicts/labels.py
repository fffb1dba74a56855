"""Verdicts in the ledger. They are added beside a decision or a history row, and never written into it."""

from collections.abc import Sequence
from typing import TypedDict

import sqlalchemy as sa

from tasks.ledger.database.tables import labels
from tasks.ledger.decisions.reading import WITHDRAWN, stored_decisions
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import digest_of
from tasks.ledger.records.kinds import HISTORY_LABELS, LABELS
from tasks.ledger.records.stream import HistoryVerdict, VerdictOrigin

Verdict = TypedDict("Verdict", {"label": int | None, "at": str, "from": str})
"""A label of None took the verdict before it back."""


def add_labels(
    writer: Writer, changes: Sequence[tuple[int, int | None]], origin: VerdictOrigin, corrected: int
) -> None:
    """`changes` are (step, label), in the order of the steps."""
    pairs = [(step, WITHDRAWN if label is None else label) for step, label in changes]
    place = {"stream_id": writer.stream_id, "seq": writer.head.seq + 1}
    writer.connection.execute(sa.insert(labels), [{**place, "step": step, "label": label} for step, label in pairs])
    writer.append(LABELS, {"rows": len(pairs), "digest": digest_of(pairs), **origin, "corrected": corrected})


def labels_of_record(view: View, seq: int) -> list[tuple[int, int]]:
    """The pairs that `add_labels` stored under this record."""
    query = view.rows(labels, "step", "label").where(labels.c.seq == seq).order_by("step")
    return [(step, label) for step, label in view.connection.execute(query)]


def verdicts_on(view: View, step: int) -> list[Verdict]:
    """Every label that a decided row has had, oldest first."""
    (arrived,) = stored_decisions(view, step, step).to_pylist()
    history: list[Verdict] = []
    if arrived["label"] is not None:
        history.append({"label": arrived["label"], "at": arrived["decided_at"], "from": "its batch"})
    query = view.rows(labels, "label", "seq").where(labels.c.step == step).order_by(labels.c.seq)
    for label, seq in view.connection.execute(query).all():
        if (record := view.record(seq)) and LABELS.matches(record):
            at, origin = record.body.get("given_at", record.at), f"{record.body['name']}, by {record.body['who']}"
            history.append({"label": None if label == WITHDRAWN else label, "at": at, "from": origin})
    return history


def add_history_labels(writer: Writer, verdicts: Sequence[HistoryVerdict], origin: VerdictOrigin) -> None:
    writer.append(HISTORY_LABELS, {**origin, "verdicts": list(verdicts)})


def history_verdicts(view: View, until: int | None = None) -> list[HistoryVerdict]:
    """Oldest first, up to a record. Of two on one row, the later counts."""
    records = (record for record in view.records(HISTORY_LABELS) if until is None or record.seq <= until)
    return [HistoryVerdict(*verdict) for record in records for verdict in record.body["verdicts"]]
