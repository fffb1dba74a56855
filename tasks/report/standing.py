"""How incidents stand now: each metric's newest value against its range from before, and who else has the fault."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from cppcoad.log import log
from cppcoad.names import fold
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import EVERYTHING
from cppcoad.rows.times import NO_TIME, SECOND, read_times
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.decisions.chunks import stored_reasons
from tasks.ledger.decisions.reading import decisions_at
from tasks.ledger.entities.incidents import all_open, current_rows, is_held, is_silence
from tasks.ledger.entities.rows import newest_time
from tasks.ledger.entities.search import alarms_of_incident
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import MODEL
from tasks.ledger.records.incidents import StoredIncident
from tasks.ledger.wording.incidents import first_reasons
from tasks.report.excerpts import ExcerptReader, SeriesKey, series_named

_LISTED, _METRICS_LISTED, _ALARMS_READ = 100, 3, 100
_TOGETHER, _NEIGHBOURS, _ROUNDS = 3600 * SECOND, 50, 20


@dataclass(frozen=True)
class MetricStanding:
    reason: Reason
    """How it began, with the range from before."""
    since: int
    state: str | None
    """As in `Involved`. None where metrics are not followed."""
    step: int
    """That of a row which shows it."""
    context: str | None = None
    key: SeriesKey | None = None
    value: float | None = None
    """The newest."""
    band: list[float] | None = None
    """What its series expected of that value."""

    @property
    def before(self) -> Reason:
        """With the range from before, for the newest row's time of day if the series still knows that."""
        if not (self.state and self.band) or self.value is None or self.reason.get("sign") in ("limit", "peers"):
            return self.reason
        has_followed = not self.is_back and self.band[0] <= self.value <= self.band[1]
        return self.reason if has_followed else {**self.reason, "usual": self.band}

    @property
    def is_back(self) -> bool:
        return self.state in ("back", "steady")

    @property
    def distance(self) -> float:
        """How far the newest value lies outside the range, in widths of it."""
        if self.value is None or self.is_back or not isinstance(usual := self.before["usual"], list):
            return 0.0
        beyond = max(usual[0] - self.value, self.value - usual[1], 0.0)
        # A constant has no width, so its own size stands in.
        return beyond / (usual[1] - usual[0] or abs(usual[1]) / 100 or 1)


@dataclass(frozen=True)
class Standing:
    incident: StoredIncident
    metrics: list[MetricStanding]
    """The first one first."""
    entity: str | None
    """None in a stream without entities."""
    last_row: int
    """The time of its entity's, or NO_TIME."""


@dataclass(frozen=True)
class OpenNow:
    listed: list[Standing]
    """Worst first: silences, and then by their metrics' distance. Those that triage holds back come last."""
    count: int
    clock: int
    """The time of the stream's newest row, or NO_TIME."""
    is_algorithm_1: bool


def open_now(view: View) -> OpenNow:
    every = sorted(
        all_open(view), key=lambda each: (is_held(each), not is_silence(each), _has_ebbed(each), -each["peak_score"])
    )
    listed = standings(view, every[:_LISTED], _METRICS_LISTED)
    listed.sort(
        key=lambda each: (
            is_held(each.incident),
            not is_silence(each.incident),
            _has_ebbed(each.incident),
            -max((metric.distance for metric in each.metrics), default=0),
            each.incident["start"],
        )
    )
    champion = view.find(MODEL, view.state.champion)
    is_algorithm_1 = bool(champion and "series" in champion.body and champion.body["series"].get("algorithm", 1) == 1)
    return OpenNow(listed, len(every), newest_time(view, None), is_algorithm_1)


def standings(view: View, incidents: Sequence[StoredIncident], most_metrics: int | None = None) -> list[Standing]:
    """With `most_metrics` it is for a list, which has those that are still away, and does without the archive."""
    found = [
        Standing(each, _metrics_of(view, each, bool(most_metrics)), _entity_of(view, each), NO_TIME)
        for each in incidents
    ]
    if most_metrics:
        found = [
            replace(each, metrics=([own for own in each.metrics if own.state == "away"] or each.metrics)[:most_metrics])
            for each in found
        ]
    found = [
        _tolerating(partial(_with_series, view, view.archive.last_step if most_metrics else 0), each) for each in found
    ]
    reader = ExcerptReader(view, [metric.key for each in found for metric in each.metrics if metric.key])
    found = [_tolerating(partial(_with_values, reader), each) for each in found]
    return [replace(each, last_row=newest_time(view, each.entity)) for each in found]


def companions(view: View, incident: StoredIncident) -> list[StoredIncident]:
    """Those of other entities with one of its metrics, that began within an hour of it or are open as it is.

    Incidents are numbered as they open, so the search goes outwards from this one until it finds no more.
    """
    found, names = list[StoredIncident](), _names(incident)

    def is_alike(other: StoredIncident) -> bool:
        is_together = abs(other["start"] - incident["start"]) <= _TOGETHER or (other["is_open"] and incident["is_open"])
        return is_together and fold(other["entity"]) != fold(incident["entity"]) and bool(names & _names(other))

    for side in (-1, 1):
        for first in range(1, _ROUNDS * _NEIGHBOURS, _NEIGHBOURS):
            numbers = (incident["number"] + side * (first + each) for each in range(_NEIGHBOURS))
            rows = current_rows(view, [number for number in numbers if 0 < number <= view.state.incidents])
            if not (more := [other for *_, other in rows if is_alike(other)]):
                break
            found += more
    return sorted(found, key=lambda each: (each["start"], each["number"]))


def _entity_of(view: View, incident: StoredIncident) -> str | None:
    """An entity may really be called as the whole stream is."""
    name = incident["entity"]
    return None if name == EVERYTHING and newest_time(view, name) == NO_TIME else name


def _has_ebbed(incident: StoredIncident) -> bool:
    return "metrics" in incident and all(each["state"] != "away" for each in incident["metrics"])


def _names(incident: StoredIncident) -> set[str]:
    return {""} if is_silence(incident) else {fold(reason["feature"]) for reason in first_reasons(incident)}


def _metrics_of(view: View, incident: StoredIncident, is_brief: bool) -> list[MetricStanding]:
    """Where metrics are not followed, the reasons of its alarms name them."""
    found = [
        MetricStanding(each["reason"], each["since"], each["state"], each["step"])
        for each in incident.get("metrics", ())
    ]
    if not found and incident["alarms"] and incident["first_step"] > view.archive.last_step:
        later = [] if is_brief else alarms_of_incident(view, incident, None, _ALARMS_READ)
        alarms = {each["step"]: each["time"] for each in [*decisions_at(view, [incident["first_step"]]), *later[::-1]]}
        times = dict(zip(alarms, read_times(pd.Series(alarms.values(), dtype="str")).tolist(), strict=True))
        reasons = stored_reasons(view, alarms)
        found = [MetricStanding(reason, times[step], None, step) for step in reasons for reason in reasons[step]]
    found += [MetricStanding(each, incident["peak_time"], None, incident["peak_step"]) for each in incident["reasons"]]
    named = [fold(each.reason["feature"]) for each in found]
    return [each for at, each in enumerate(found) if each.state or named.index(named[at]) == at]


def _with_series(view: View, after_step: int, standing: Standing) -> Standing:
    incident, metrics = standing.incident, []
    if any(each.step <= after_step for each in standing.metrics):
        return standing
    rows = {row["step"]: row for row in decisions_at(view, list({each.step for each in standing.metrics}))}
    for each in standing.metrics:
        row, is_number = rows[each.step], isinstance(each.reason["usual"], list)
        key = series_named(view, each.reason["feature"], row, incident["entity"]) if is_number else None
        metrics.append(replace(each, key=key, context=None if row["context"] == EVERYTHING else row["context"]))
    return replace(standing, metrics=metrics)


def _with_values(reader: ExcerptReader, standing: Standing) -> Standing:
    metrics = []
    for each in standing.metrics:
        if each.key and (last := reader.latest(each.key)):
            each = replace(each, value=last.value, band=[last.low, last.high] if last.low <= last.high else None)
        metrics.append(each)
    return replace(standing, metrics=metrics)


def _tolerating(step: Callable[[Standing], Standing], standing: Standing) -> Standing:
    """An incident must show even if its inputs are damaged or dropped, or the archive's store is down."""
    try:
        return step(standing)
    except LedgerError as error:
        log.warning(f"Incident {standing.incident['number']} is shown without its newest values. {error}")
        return standing
