"""The decided rows that were drawn for a spot check. A row is drawn once, and its verdict is an ordinary label."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from tasks.ledger.database.tables import decisions, spot_checks
from tasks.ledger.decisions.reading import archived_rows, label_as_of
from tasks.ledger.ledger import View, Writer, who
from tasks.ledger.records.chain import digest_of
from tasks.ledger.records.kinds import SPOT_CHECKS


class SpotCheck(NamedTuple):
    step: int
    by_context: int
    """1 if it was drawn from some contexts only, for their pools."""
    alarm: int
    label: int | None


def add_spot_checks(writer: Writer, steps: Sequence[int], among: range, contexts: Sequence[str]) -> None:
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
