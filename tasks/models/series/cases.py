"""Incidents of series as cases for review, and as examples for triage."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cppcoad.review.sample import Case
from cppcoad.review.traits import series_traits, teaching_alarms
from cppcoad.rows.contexts import EVERYTHING
from cppcoad.rows.times import read_times
from tasks.ledger.decisions.chunks import steps_by_chunk, stored_reasons
from tasks.ledger.decisions.reading import decisions_at
from tasks.ledger.entities.cases import alarms_of, as_cases, incidents_at
from tasks.ledger.entities.incidents import find_incident, newest_incidents
from tasks.ledger.ledger import View


def incident_cases(view: View, count: int) -> list[Case]:
    return as_cases(
        view, [each for each in newest_incidents(view, count) if each["peak_step"] > view.archive.last_step]
    )


def verdicts_on_cases(view: View, labels: Mapping[int, int | None]) -> dict[int, int | None]:
    incidents = [find_incident(view, number) for number in incidents_at(view, list(labels))]
    return {case.step: case.label for case in as_cases(view, list(filter(None, incidents)))}


def examples(view: View, version: object, steps: Sequence[int]) -> pd.DataFrame:
    """Of the incidents of series that began in the live ledger."""
    chunks = steps_by_chunk(view, [step for step in steps if step > view.archive.last_step])
    firsts = decisions_at(view, [step for chunk, own in chunks if "series" in chunk.body for step in own])
    cases = {row["incident"]: row["step"] for row in firsts if row["incident"]}
    found = alarms_of(view, cases, min(cases.values())) if cases else []
    alarms = pd.DataFrame(found, columns=["step", "incident", "score"]).astype({"score": float})
    alarms["place"] = alarms.groupby("incident").cumcount() + 1
    alarms = alarms[teaching_alarms(alarms["incident"].to_numpy(), alarms["score"].to_numpy())]
    rows, reasons = decisions_at(view, alarms["step"].tolist())[::-1], stored_reasons(view, alarms["step"].tolist())
    traits = series_traits(
        [reasons.get(row["step"], []) for row in rows],
        alarms["score"].to_numpy(),
        read_times(pd.Series([row["time"] for row in rows], dtype="str")),
        [row["entity"] or EVERYTHING for row in rows],
        [row["context"] for row in rows],
        alarms["place"].to_numpy(),
    )
    return traits.set_axis(np.array([cases[number] for number in alarms["incident"]], dtype=np.int64))
