"""Verdicts and triage for a stream that lives in memory, for `Detector`."""

import io
import json
import zipfile
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.review.false_share import Measure, measure, needs_triage
from cppcoad.review.holding import Grouping, Traits, hold_back
from cppcoad.review.sample import MOST_CASES, Case, Sample
from cppcoad.review.traits import teaching_alarms
from cppcoad.review.triage import Triage, fit_triage
from cppcoad.rows.contexts import Contexts
from cppcoad.stream.engine import Decisions

FORMAT = 1
_ALARMS_AN_INCIDENT = 4
_NOTES, _FIT = "review.json", "triage.npz"


class Alarm(NamedTuple):
    step: int
    case: int
    """The first step of its incident, or in a table its own."""
    score: float
    is_held: bool
    id: Any
    context: str
    incident: int
    entity: str
    entity_key: str
    time: int


@dataclass(frozen=True)
class ReviewTerms:
    alpha: float
    seed: int
    by_incident: bool
    is_on: bool


class ReviewLog:
    """The latest alarms with their traits, the sample of them, and the triage that its verdicts call for."""

    def __init__(self, terms: ReviewTerms) -> None:
        self.terms, self.sample = terms, Sample()
        self._kept = MOST_CASES * (_ALARMS_AN_INCIDENT if terms.by_incident else 1)
        self.alarms, self._traits = deque[Alarm](maxlen=self._kept), list[pd.DataFrame]()
        self.triage: Triage | None = None
        self.since = 0
        """The step at which triage last began or ceased to hold alarms back."""

    def add(
        self, decided: Decisions, ids: pd.Series | None, contexts: Contexts, traits: Traits, grouping: Grouping | None
    ) -> np.ndarray:
        """`notify` for these decisions."""
        is_held = np.zeros(len(decided.alarm), dtype=bool)
        if self.triage:
            is_held = hold_back(self.triage, decided, traits, grouping, self.terms.by_incident).is_held
        if len(at := np.flatnonzero(decided.alarm)[-self._kept :]):
            steps = cases = decided.step[at].tolist()
            placed: list[list[Any]] = [[0] * len(at), [""] * len(at), [""] * len(at), [0] * len(at)]
            if grouping:
                numbers, own = grouping.numbers[at].tolist(), grouping.entities.take(at)
                placed = [numbers, own.row_names().tolist(), own.row_keys().tolist(), grouping.times[at].tolist()]
                if self.terms.by_incident:
                    cases = [grouping.tracker.changed[number][1].first_step for number in numbers]
            named = steps if ids is None else ids.iloc[at].tolist(), contexts.take(at).row_names().tolist()
            self.alarms.extend(
                map(Alarm, steps, cases, decided.score[at].tolist(), is_held[at].tolist(), *named, *placed)
            )
            self._traits.append(traits(at, grouping))
            if len(self._traits) > 100 or sum(map(len, self._traits)) > 2 * self._kept:
                self._all_traits()
        return decided.alarm & ~is_held

    def ask(self, count: int) -> list[Alarm]:
        """The row to show of each case that is drawn."""
        asked, draws = self.sample.choose(self._cases(), [self.since], count, self.terms.seed, self.terms.alpha)
        self.sample.add(draws)
        by_step = {alarm.step: alarm for alarm in self.alarms}
        return [by_step[case.shown_step] for case in asked]

    def take(self, labels: Mapping[int, int | None], next_step: int) -> tuple[list[Alarm], Measure]:
        """Verdicts by step. Also gives the alarms among those steps, in the order of the verdicts."""
        by_step, sample, terms = {alarm.step: alarm for alarm in self.alarms}, self.sample, self.terms
        known = [by_step[step] for step in labels if step in by_step]
        sample.verdicts |= {alarm.case: labels[alarm.step] for alarm in known}
        sample.add(sample.census(self._cases(), [self.since], terms.seed, terms.alpha))
        sample.forget()
        oldest = min([*(each.case for each in self.alarms), *(each["first_step"] for each in sample.draws), next_step])
        sample.verdicts = {step: label for step, label in sample.verdicts.items() if step >= oldest}
        measured, fitted = measure(sample, [self.since], terms.alpha), None
        if terms.is_on and needs_triage(measured, terms.alpha, self.triage is not None):
            fitted = fit_triage(sample, self._examples, terms.alpha, 0, terms.seed)
        if (fitted is None) != (self.triage is None):
            self.since = next_step
        self.triage = fitted[0] if fitted else None
        return known, measured

    def stored_in(self, content: bytes) -> bytes:
        """A saved detector, with this log added."""
        notes = {
            "format": FORMAT,
            "terms": asdict(self.terms),
            "sample": {**vars(self.sample), "verdicts": list(self.sample.verdicts.items())},
            "since": self.since,
            "alarms": list(self.alarms),
            "traits": self._all_traits().to_dict("list"),
        }
        file = io.BytesIO(content)
        with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_NOTES, json.dumps(notes, default=str))
            if self.triage:
                archive.writestr(_FIT, self.triage.dump())
        return file.getvalue()

    def restore(self, content: bytes) -> None:
        """A detector that an earlier release saved has no log."""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _NOTES not in archive.namelist():
                return
            notes = json.loads(archive.read(_NOTES))
            self.triage = Triage.load(archive.read(_FIT)) if _FIT in archive.namelist() else None
        if notes["format"] > FORMAT:
            raise InputError("This detector's verdicts come from a newer cppcoad. Upgrade cppcoad.")
        self.terms, self.since = ReviewTerms(**notes["terms"]), notes["since"]
        self.sample = Sample(**notes["sample"] | {"verdicts": dict(notes["sample"]["verdicts"])})
        self.alarms.extend(map(Alarm._make, notes["alarms"]))
        self._traits = [pd.DataFrame(notes["traits"])] if self.alarms else []

    def _all_traits(self) -> pd.DataFrame:
        """A row for each of `alarms`."""
        if not self._traits:
            return pd.DataFrame()
        self._traits = [pd.concat(self._traits, ignore_index=True)[-len(self.alarms) :]]
        return self._traits[0]

    def _cases(self) -> list[Case]:
        peaks, told = dict[int, Alarm](), {alarm.case for alarm in self.alarms if not alarm.is_held}
        for alarm in self.alarms:
            if alarm.score > peaks.setdefault(alarm.case, alarm).score:
                peaks[alarm.case] = alarm
        cases = (
            Case(step, peak.context, step not in told, self.sample.verdicts.get(step), peak.step)
            for step, peak in sorted(peaks.items())
        )
        return list(cases)[-MOST_CASES:]

    def _examples(self, steps: Sequence[int]) -> pd.DataFrame:
        """Those of the last fit outlast the alarms that are kept."""
        cases, scores = np.array([(alarm.case, alarm.score) for alarm in self.alarms]).T
        wanted = teaching_alarms(cases, scores) & np.isin(cases, steps)
        own = self._all_traits().set_axis(cases.astype(np.int64))[wanted]
        return self.triage.completing(own, steps) if self.triage else own


def read_verdicts(steps: Any, is_anomaly: Any, last_step: int) -> dict[int, int | None]:
    """By step, from what a caller passes."""
    given, flags = (np.asarray(each, dtype=object).ravel() for each in (steps, is_anomaly))
    if np.ndim(is_anomaly) and len(flags) != len(given):
        raise InputError(f"is_anomaly has {len(flags)} values for {len(given)} steps. Give one a step.")
    for step in given:
        if isinstance(step, bool) or not isinstance(step, Real) or step % 1 or not 1 <= float(step) <= last_step:
            raise InputError(f"{step!r} is no step of the {last_step:,} decided. Give the column `step` of `review`.")
    for flag in flags:
        if not pd.isna(flag) and flag not in (0, 1):
            raise InputError(f"is_anomaly must be true or false (1 or 0), or missing; it holds {flag!r}.")
    pairs = zip(given, np.broadcast_to(flags, len(given)), strict=True)
    return {int(step): None if pd.isna(flag) else int(flag) for step, flag in pairs}
