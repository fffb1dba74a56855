"""Telling people what verdicts have shown, and what triage has kept from them.

What needs pandas is imported on use, so that a run with nothing to do stays cheap.
"""

import time
from collections import Counter
from contextlib import suppress

from configs.settings import Settings, interval_seconds
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.entities.incidents import find_incident, is_held
from tasks.ledger.ledger import Ledger, View, Writer
from tasks.ledger.records.chain import DIGEST, MEASURE
from tasks.ledger.records.triage import FalseShareFacts
from tasks.ledger.wording.times import describe_moment
from tasks.ledger.wording.triage import describe_miss
from tasks.operations.journal import Journal, editing_health, read_health

_NAMED = 5


def note_false_share(journal: Journal, facts: FalseShareFacts) -> None:
    """The problem follows the ledger, so nothing but verdicts can clear it."""
    journal.set("false_share", describe_miss(facts), facts["over_target_since"])


def announce_triage(settings: Settings, ledger: Ledger) -> None:
    """Open or clear the problem, and add a digest if one is due. Both then go out as alerts."""
    with ledger.reading() as view:
        is_missed = bool((measured := view.newest(MEASURE)) and measured.body["missed_since"])
        is_due = _digest_is_due(settings, view)
    if is_missed != ("false_share" in read_health(settings).problems):
        from tasks.stream.review.sampling import false_share_facts

        with suppress(OSError), editing_health(settings) as journal, ledger.reading() as view:
            note_false_share(journal, false_share_facts(settings, view))
    if is_due:
        with suppress(LedgerError), ledger.writing(patience=0) as writer:  # Or else it stays due.
            if _digest_is_due(settings, writer):
                _add_digest(settings, writer)


def _digest_is_due(settings: Settings, view: View) -> bool:
    """The first goes out at once, since that triage has begun is news."""
    period, last = interval_seconds(settings.triage.digest or ""), view.newest(DIGEST)
    if not (period and settings.alerts.webhook and view.state.held_alarms > (last.body["total_alarms"] if last else 0)):
        return False
    return last is None or last.at <= describe_moment(time.time() - period)


def _add_digest(settings: Settings, writer: Writer) -> None:
    from tasks.ledger.triage import held_since
    from tasks.models.kinds import kind_of_stream

    last, measured = writer.newest(DIGEST), writer.newest(MEASURE)
    after, before = (last.body["last_step"], last.body["total_alarms"]) if last else (0, 0)
    held, counts = held_since(writer, after), Counter[str]()
    for name, _, count in held:
        counts[name] += count
    incidents = (find_incident(writer, number) for number in {each[1] for each in held} if number)
    writer.append(
        DIGEST,
        {
            "case": kind_of_stream(settings, writer).case,
            "alarms": writer.state.held_alarms - before,
            "incidents": sum(map(is_held, filter(None, incidents))),
            "first_step": after + 1,
            "last_step": writer.state.step,
            "total_alarms": writer.state.held_alarms,
            "commonest": counts.most_common(_NAMED),
            "sample": measured.body["measure"]["held_back"] if measured else None,
        },
    )
