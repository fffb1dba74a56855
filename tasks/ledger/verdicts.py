"""Verdicts, and the rows drawn for them. A verdict is added beside a decision or a history row, never into it."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, TypedDict

import sqlalchemy as sa

from tasks.ledger.database.tables import decisions, labels, spot_checks
from tasks.ledger.decisions import reading
from tasks.ledger.decisions.reading import IS_ALARM, USERS_TEXTS, WITHDRAWN, archived_rows, label_as_of
from tasks.ledger.ledger import View, Writer, who
from tasks.ledger.records.chain import HISTORY_LABELS, LABELS, SPOT_CHECKS, digest_of
from tasks.ledger.records.stream import HistoryVerdict, VerdictOrigin

Verdict = TypedDict("Verdict", {"label": int | None, "at": str, "from": str})
"""A label of None took the verdict before it back."""
_STEPS_A_QUERY = 5000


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
    (arrived,) = reading.stored_decisions(view, step, step).to_pylist()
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


class DecidedRow(NamedTuple):
    step: int
    id: str | None
    context: str
    entity: str | None
    time: str | None
    alarm: int
    label: int | None


def decided_rows(view: View, steps: Sequence[int], until: int | None = None) -> Iterator[DecidedRow]:
    """In the order of `steps`, with their labels as they stand now or stood at a record."""
    query = view.rows(decisions, *DecidedRow._fields[:-1], reading.label_as_of(until))
    for start in range(0, len(steps), _STEPS_A_QUERY):
        some = steps[start : start + _STEPS_A_QUERY]
        found = {row.step: DecidedRow(*row) for row in view.connection.execute(query.where(decisions.c.step.in_(some)))}
        texts = view.texts.restore((getattr(row, name) for row in found.values() for name in USERS_TEXTS), copied=True)
        if texts:
            found = {step: DecidedRow._make(map(texts.get, row, row)) for step, row in found.items()}  # type: ignore[arg-type]
        found |= {row[0]: DecidedRow(*row) for row in reading.archived_rows(view, some, DecidedRow._fields, until)}
        yield from (found[step] for step in some if step in found)


def steps_with_verdicts(view: View, until: int, count: int) -> list[int]:
    """The newest that had a verdict by a record, even one that was then taken back."""
    query = view.rows(labels, "step").where(labels.c.seq <= until).distinct().order_by(labels.c.step.desc())
    return list(view.connection.scalars(query.limit(count)))


def steps_that_came_labelled(view: View, among: range) -> list[int]:
    query = view.rows(decisions, "step").where(decisions.c.step.between(among.start, among.stop - 1))
    archived = (rows.drop_null()["step"].to_pylist() for rows in view.archive.decisions(among, ["step", "label"]))
    return [*chain.from_iterable(archived), *view.connection.scalars(query.where(decisions.c.label.is_not(None)))]


def open_alarms(view: View, count: int, searched: int) -> list[int]:
    """The steps of those without a label, newest first, among the live ledger's newest `searched` alarms."""
    newest = view.rows(decisions, "step", reading.current_label).where(IS_ALARM).order_by(decisions.c.step.desc())
    alarms = newest.limit(searched).subquery()
    query = sa.select(alarms.c.step).where(alarms.c.label.is_(None)).order_by(alarms.c.step.desc())
    return list(view.connection.scalars(query.limit(count)))


class SpotCheck(NamedTuple):
    step: int
    by_context: int
    """1 if it was drawn from some contexts only, for their pools."""
    alarm: int
    label: int | None


def add_spot_checks(writer: Writer, steps: Sequence[int], among: range, contexts: Sequence[str]) -> None:
    """A row is drawn once, and its verdict is an ordinary label."""
    rows = [(step, int(bool(contexts))) for step in sorted(steps)]
    place = {"stream_id": writer.stream_id, "seq": writer.head.seq + 1}
    writer.connection.execute(sa.insert(spot_checks), [{**place, "step": step, "by_context": by} for step, by in rows])
    writer.append(
        SPOT_CHECKS,
        {
            "rows": len(rows),
            "digest": digest_of(rows),
            "first_step": among[0],
            "last_step": among[-1],
            "contexts": list(contexts),
            "who": who(),
        },
    )


def spot_checks_digest(view: View, seq: int) -> str:
    query = view.rows(spot_checks, "step", "by_context").where(spot_checks.c.seq == seq).order_by("step")
    return digest_of([tuple(row) for row in view.connection.execute(query)])


def all_spot_checks(view: View, until: int | None = None) -> list[SpotCheck]:
    """The earliest draws first, as they stand now or stood at a record."""
    own = (decisions.c.stream_id == spot_checks.c.stream_id, decisions.c.step == spot_checks.c.step)
    # Subqueries, since a join lets the planner walk all decisions.
    alarm, label = (
        sa.select(column).select_from(decisions).where(*own).correlate(spot_checks).scalar_subquery()
        for column in (decisions.c.alarm, label_as_of(until))
    )
    query = view.rows(spot_checks, "step", "by_context", alarm, label).order_by(spot_checks.c.seq, spot_checks.c.step)
    query = query if until is None else query.where(spot_checks.c.seq <= until)
    checks = list(map(SpotCheck._make, view.connection.execute(query)))
    found = archived_rows(view, (each.step for each in checks), ["step", "alarm", "label"], until)
    archived = {step: {"alarm": alarm, "label": label} for step, alarm, label in found}
    return [each._replace(**archived.get(each.step, {})) for each in checks]
