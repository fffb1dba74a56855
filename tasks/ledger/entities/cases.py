"""Incidents as reviewers meet them. A verdict on any of an incident's alarms is one on the incident."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import sqlalchemy as sa

from cppcoad.review.sample import Case
from tasks.ledger.archive.store import ArchiveError
from tasks.ledger.database.tables import decisions, labels
from tasks.ledger.decisions.reading import IS_ALARM, WITHDRAWN, Decision, archived_rows, decisions_at
from tasks.ledger.entities.incidents import is_held, is_silence
from tasks.ledger.ledger import View
from tasks.ledger.records.incidents import StoredIncident


def peaks_of(view: View, incidents: Sequence[StoredIncident]) -> dict[int, Decision]:
    """By the incident's number. A peak without a label has the incident's latest verdict, since a peak may move."""
    incidents = [each for each in incidents if not is_silence(each)]
    found = {peak["step"]: peak for peak in decisions_at(view, [each["peak_step"] for each in incidents])}
    peaks = {each["number"]: found[each["peak_step"]] for each in incidents if each["peak_step"] in found}
    moved = [each for each in incidents if each["alarms"] > 1 and each["number"] in peaks]
    for number, label in _latest_verdicts(view, [each for each in moved if peaks[each["number"]]["label"] is None]):
        peaks[number]["label"] = label
    return peaks


def as_cases(view: View, incidents: Sequence[StoredIncident]) -> list[Case]:
    """Oldest first."""
    peaks = peaks_of(view, incidents)
    return sorted(
        Case(each["first_step"], peak["context"], is_held(each), peak["label"], peak["step"])
        for each in incidents
        if (peak := peaks.get(each["number"]))
    )


def incidents_at(view: View, steps: Sequence[int]) -> set[int]:
    """The numbers of those that have an alarm at one of these steps."""
    return {row["incident"] for row in decisions_at(view, steps) if row["incident"]}


def alarms_of(view: View, numbers: Collection[int], first_step: int) -> list[tuple[int, int, float]]:
    """The step, incident and score of these incidents' alarms in the live ledger, by step."""
    steps = view.rows(decisions, "step").where(IS_ALARM, decisions.c.step >= first_step).correlate(None)
    own = decisions.c.step.in_(steps), decisions.c.incident.in_(list(numbers))
    query = view.rows(decisions, "step", "incident", "score").where(*own).order_by(decisions.c.step)
    return [(step, incident, score) for step, incident, score in view.connection.execute(query)]


def _latest_verdicts(view: View, incidents: Sequence[StoredIncident]) -> list[tuple[int, int]]:
    """The number and the label of each that stands on one of these incidents, oldest first."""
    if not incidents:
        return []
    span = min(each["first_step"] for each in incidents), max(each["last_step"] for each in incidents)
    own = decisions.c.stream_id == labels.c.stream_id, decisions.c.step == labels.c.step
    incident = sa.select(decisions.c.incident).where(*own).correlate(labels).scalar_subquery()
    query = view.rows(labels, "step", incident, "label", "seq").where(labels.c.step.between(*span))
    standing = {
        step: (seq, number, label) for step, number, label, seq in view.connection.execute(query.order_by("seq"))
    }
    with suppress(ArchiveError):  # The live stream does without the archive's store.
        for step, number in archived_rows(view, standing, ["step", "incident"]):
            standing[step] = standing[step][0], number, standing[step][2]
    wanted = {each["number"] for each in incidents}
    given = sorted(each for each in standing.values() if each[1] in wanted and each[2] != WITHDRAWN)
    return [(number, label) for _, number, label in given]
