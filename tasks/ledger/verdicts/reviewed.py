"""Decisions as review and retraining read them: by their steps, with their labels."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import sqlalchemy as sa

from tasks.ledger.database.tables import decisions, labels
from tasks.ledger.decisions.reading import IS_ALARM, USERS_TEXTS, archived_rows, current_label, label_as_of
from tasks.ledger.ledger import View

_STEPS_A_QUERY = 5000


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
    query = view.rows(decisions, *DecidedRow._fields[:-1], label_as_of(until))
    for start in range(0, len(steps), _STEPS_A_QUERY):
        some = steps[start : start + _STEPS_A_QUERY]
        found = {row.step: DecidedRow(*row) for row in view.connection.execute(query.where(decisions.c.step.in_(some)))}
        texts = view.texts.restore((getattr(row, name) for row in found.values() for name in USERS_TEXTS), copied=True)
        if texts:
            found = {step: DecidedRow._make(map(texts.get, row, row)) for step, row in found.items()}  # type: ignore[arg-type]
        found |= {row[0]: DecidedRow(*row) for row in archived_rows(view, some, DecidedRow._fields, until)}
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
    newest = view.rows(decisions, "step", current_label).where(IS_ALARM).order_by(decisions.c.step.desc())
    alarms = newest.limit(searched).subquery()
    query = sa.select(alarms.c.step).where(alarms.c.label.is_(None)).order_by(alarms.c.step.desc())
    return list(view.connection.scalars(query.limit(count)))
