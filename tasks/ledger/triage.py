"""The sample of alarms, and the fits of triage, in the ledger."""

from hashlib import sha256
from typing import NamedTuple

import sqlalchemy as sa

from cppcoad.review.false_share import LEAST_VERDICTS, Share
from cppcoad.review.sample import Case, Sample
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.database.tables import decisions, triage_fits
from tasks.ledger.decisions.reading import IS_ALARM, IS_HELD, current_label
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import DRAW, MEASURE, PROMOTION, TRIAGE, Record
from tasks.ledger.records.triage import Forgotten, TriageRecord


class StoredSample(NamedTuple):
    sample: Sample
    seqs: list[int]
    """The last record that is forgotten, and then those of its draws."""


def read_sample(view: View, whole: bool = False) -> StoredSample:
    """Its cost is that of the latest verdicts, unless the `whole` is asked for."""
    last = None if whole else view.newest(MEASURE)
    start = last.body["forgotten"] if last else Forgotten(seq=0, earlier=0, forgotten_step=0)
    sample, seqs = Sample(earlier=start["earlier"], forgotten_step=start["forgotten_step"]), [start["seq"]]
    for record in view.records(DRAW, MEASURE, after=start["seq"]):
        if DRAW.matches(record):
            sample.add([record.body["draw"]])
            seqs.append(record.seq)
        elif MEASURE.matches(record):
            sample.verdicts |= dict(record.body["verdicts"])
    return StoredSample(sample, seqs)


def changes_of_terms(view: View) -> list[int]:
    """The steps from which the champion, and triage or its absence, have decided what people are told."""
    promotion, triage = view.newest(PROMOTION), view.newest(TRIAGE)
    return [promotion.body["first_step"] if promotion else 0, triage.body["since_step"] if triage else 0]


def raised_share(view: View) -> Share | None:
    """The false share of all recent cases, held back or not, once there are verdicts enough to go by."""
    share = last.body["measure"]["raised"] if (last := view.newest(MEASURE)) else None
    return share if share and share["verdicts"] >= LEAST_VERDICTS else None


def alarm_cases(view: View, count: int) -> list[Case]:
    """The live ledger's newest alarms, oldest first."""
    # The steps come first and by themselves, which lets SQLite take the index of alarms.
    steps = view.rows(decisions, "step").where(IS_ALARM).order_by(decisions.c.step.desc()).limit(count).correlate(None)
    query = view.rows(decisions, "step", "context", "notify", current_label).where(decisions.c.step.in_(steps))
    rows = view.connection.execute(query.order_by(decisions.c.step)).all()
    texts = view.texts.restore((row.context for row in rows), copied=True)
    return [Case(step, texts.get(context, context), notify == 0, label, step) for step, context, notify, label in rows]


def held_since(view: View, after_step: int) -> list[tuple[str, int | None, int]]:
    """The live ledger's alarms that were held back: their count for each entity, or else context, and incident."""
    name = sa.func.coalesce(decisions.c.entity, decisions.c.context)
    steps = view.rows(decisions, "step").where(IS_HELD, decisions.c.step > after_step).correlate(None)
    query = view.rows(decisions, name, "incident", sa.func.count()).where(decisions.c.step.in_(steps))
    rows = view.connection.execute(query.group_by(name, decisions.c.incident)).all()
    texts = view.texts.restore((row[0] for row in rows), copied=True)
    return [(texts.get(text, text), incident, count) for text, incident, count in rows]


def add_triage(writer: Writer, body: TriageRecord, content: bytes | None) -> Record[TriageRecord]:
    """`content` is the fit whose digest the record has."""
    if content is not None:
        values = {"stream_id": writer.stream_id, "seq": writer.head.seq + 1, "content": content}
        writer.connection.execute(sa.insert(triage_fits), values)
    return writer.append(TRIAGE, body)


def fit_content(view: View, record: Record[TriageRecord]) -> bytes | None:
    """None if the record has no fit. One that was changed must not decide who is told."""
    if (fit := record.body["fit"]) is None:
        return None
    content = view.connection.scalar(view.rows(triage_fits, "content").where(triage_fits.c.seq == record.seq))
    if not isinstance(content, bytes) or sha256(content).hexdigest() != fit["digest"]:
        raise LedgerError(
            f"The fit of triage differs from record {record.seq}. Restore the ledger from a backup, or set "
            "triage.enabled to false for one batch, after which it is fitted anew."
        )
    return content
