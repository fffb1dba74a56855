"""Late verdicts in the ledger. They are added beside a decision, and never written into it."""

from collections.abc import Sequence
from typing import TypedDict

import sqlalchemy as sa

from tasks.ledger.chain import digest_of
from tasks.ledger.ledger import View, Writer, who
from tasks.ledger.record_kinds import LABELS
from tasks.ledger.tables import decisions, labels

Verdict = TypedDict("Verdict", {"label": int, "at": str, "from": str})


def add_labels(writer: Writer, pairs: Sequence[tuple[int, int]], file_name: str, corrected: int) -> None:
    """`pairs` are (step, label), in the order of the steps."""
    place = {"stream_id": writer.stream_id, "seq": writer.head.seq + 1}
    writer.connection.execute(sa.insert(labels), [{**place, "step": step, "label": label} for step, label in pairs])
    writer.append(
        LABELS,
        {"rows": len(pairs), "digest": digest_of(pairs), "name": file_name, "who": who(), "corrected": corrected},
    )


def labels_of_record(view: View, seq: int) -> list[tuple[int, int]]:
    """The pairs that `add_labels` stored under this record."""
    query = view.rows(labels, "step", "label").where(labels.c.seq == seq).order_by("step")
    return [(step, label) for step, label in view.connection.execute(query)]


def verdicts_on(view: View, step: int) -> list[Verdict]:
    """Every label that a decided row has had, oldest first."""
    arrived = view.connection.execute(view.rows(decisions, "label", "decided_at").where(decisions.c.step == step)).one()
    history: list[Verdict] = []
    if arrived.label is not None:
        history.append({"label": arrived.label, "at": arrived.decided_at, "from": "its batch"})
    query = view.rows(labels, "label", "seq").where(labels.c.step == step).order_by(labels.c.seq)
    for label, seq in view.connection.execute(query).all():
        if (record := view.record(seq)) and LABELS.matches(record):
            history.append({"label": label, "at": record.at, "from": f"{record.body['name']}, by {record.body['who']}"})
    return history
