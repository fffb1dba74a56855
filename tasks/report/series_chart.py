"""The chart of one incident or of one decided row, for a page of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cppcoad.log import log
from cppcoad.names import fold
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.decisions.chunks import chunk_of, has_inputs
from tasks.ledger.decisions.reading import decision_at
from tasks.ledger.entities.incidents import is_silence
from tasks.ledger.entities.rows import newest_time
from tasks.ledger.ledger import View
from tasks.ledger.records.incidents import StoredIncident
from tasks.models.kinds import kind_of
from tasks.models.protocol import ShownDecision
from tasks.report.canvas import Canvas
from tasks.report.excerpts import Excerpt, ExcerptReader, Stretch, series_named
from tasks.report.incident_chart import draw_incident
from tasks.report.standing import Standing

_NO_INCIDENT = -1


@dataclass(frozen=True)
class SeriesChart:
    canvas: Canvas
    feature: str
    excerpt: Excerpt


def chartable_features(row: ShownDecision) -> list[str]:
    if row["time"] is None or row["inputs_dropped"]:
        return []
    numbers = [name for name, value in row["input"].items() if isinstance(value, float)]
    return list(kind_of(row).chart_style(row).features) or numbers


def chart_around(
    view: View, row: ShownDecision, zone: str, feature: str | None = None, blind: bool = False, effort: int = 1
) -> SeriesChart | None:
    """Of the row's series, or None without a time.

    It follows `feature`, or the first reason that is a number. A `blind` chart does not tell what alarmed.
    """
    if row["time"] is None or not (features := chartable_features(row)):
        return None
    reasons = [] if blind else [each["feature"] for each in row["reasons"] or () if isinstance(each["usual"], list)]
    feature = feature if feature in features else None
    step, time = row["step"], int(np.datetime64(row["time"].removesuffix("Z"), "us").astype(np.int64))
    stretch = Stretch(row["incident"] or 0, step, step, step, time, time)
    try:
        key = series_named(view, feature or [*reasons, *features][0], row)
        excerpt = ExcerptReader(view, [key], effort).read(key, stretch)
    except LedgerError as error:
        log.warning(f"Step {step:,} is shown without its series. {error}")
        return None
    if excerpt is None:
        return None
    if blind:
        excerpt = replace(excerpt, incidents=np.zeros_like(excerpt.incidents))
    canvas = draw_incident(excerpt, stretch.number or _NO_INCIDENT, zone, "this row", key.label)
    if canvas is None:
        return None
    if blind:
        canvas.layers = [replace(each, label=key.label) if each.colour == "grey" else each for each in canvas.layers]
    return SeriesChart(canvas, key.label, excerpt)


def incident_charts(
    view: View, wanted: Sequence[tuple[Standing, int]], zone: str, to_newest: bool = False, effort: int = 1
) -> list[dict[int, SeriesChart]]:
    """For each incident, those of so many of its first metrics, by their places. An open one's reach the newest row."""
    charts: list[dict[int, SeriesChart]] = [{} for _ in wanted]
    keys = [[(at, each.key) for at, each in enumerate(own.metrics) if each.key][:count] for own, count in wanted]
    reader = ExcerptReader(view, (key for own in keys for _, key in own), effort)
    try:
        for (standing, _), own_keys, own in zip(wanted, keys, charts, strict=True):
            incident = standing.incident
            if is_silence(incident) and (chart := _silence_chart(view, incident, zone)):
                own[0] = chart
            for at, key in own_keys:
                if (excerpt := reader.read(key, Stretch.of(incident, to_newest))) is None:
                    continue
                metric = standing.metrics[at]
                if incident["is_open"] and metric.state == "away":
                    excerpt = replace(excerpt, end=max(excerpt.end, int(excerpt.times[-1])))
                before = metric.reason["usual"] if metric.state and isinstance(metric.reason["usual"], list) else None
                if canvas := draw_incident(excerpt, incident["number"], zone, name=key.label, before=before):
                    own[at] = SeriesChart(canvas, key.label, excerpt)
    except LedgerError as error:
        log.warning(f"Some incidents are shown without their series. {error}")
    return charts


def _silence_chart(view: View, incident: StoredIncident, zone: str) -> SeriesChart | None:
    """The first series of the entity's last row before it. One that only the history has heard of has none."""
    until = newest_time(view, None) if incident["is_open"] else incident["end"]
    row = decision_at(view, incident["first_step"])
    if row is None or fold(row["entity"]) != fold(incident["entity"]) or not has_inputs(view, row["step"]):
        return None
    chunk = chunk_of(view, row["step"]).body
    key = series_named(view, kind_of(chunk).chart_style(chunk).features[0], row)
    excerpt = ExcerptReader(view, [key]).read(key, Stretch.of(incident)._replace(end=max(until, incident["end"])))
    canvas = draw_incident(excerpt, incident["number"], zone, "silence", key.label) if excerpt else None
    return SeriesChart(canvas, key.label, excerpt) if canvas and excerpt else None
