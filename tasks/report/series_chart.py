"""The chart of one incident or of one decided row, for a page of its own."""

from dataclasses import dataclass, replace

import numpy as np

from cppcoad.log import log
from tasks.ledger.database.opening import LedgerError
from tasks.ledger.ledger import View
from tasks.ledger.records.stream import StoredIncident
from tasks.models.kinds import kind_of
from tasks.models.protocol import ShownDecision
from tasks.report.canvas import Canvas
from tasks.report.excerpts import ExcerptReader, Stretch, series_named
from tasks.report.incident_chart import draw_incident

_NO_INCIDENT = -1


@dataclass(frozen=True)
class SeriesChart:
    canvas: Canvas
    feature: str
    is_whole: bool


def chartable_features(row: ShownDecision) -> list[str]:
    if row["time"] is None or row["inputs_dropped"]:
        return []
    numbers = [name for name, value in row["input"].items() if isinstance(value, float)]
    return list(kind_of(row).chart_style(row).features) or numbers


def chart_around(
    view: View,
    row: ShownDecision,
    incident: StoredIncident | None = None,
    feature: str | None = None,
    blind: bool = False,
) -> SeriesChart | None:
    """Of the row's series: around the incident whose peak it is, or else around the row. None without a time.

    It follows `feature`, or the first reason that is a number. A `blind` chart does not tell what alarmed.
    """
    if row["time"] is None or not (features := chartable_features(row)):
        return None
    reasons = [] if blind else [each["feature"] for each in row["reasons"] or () if isinstance(each["usual"], list)]
    feature = feature if feature in features else None
    step, time = row["step"], int(np.datetime64(row["time"].removesuffix("Z"), "us").astype(np.int64))
    stretch = Stretch.of(incident) if incident else Stretch(row["incident"] or 0, step, step, step, time, time)
    try:
        key = series_named(view, feature or [*reasons, *features][0], row)
        excerpt = ExcerptReader(view, [key]).read(key, stretch)
    except LedgerError as error:
        log.warning(f"Step {step:,} is shown without its series. {error}")
        return None
    if excerpt is None:
        return None
    if blind:
        excerpt = replace(excerpt, incidents=np.zeros_like(excerpt.incidents))
    canvas = draw_incident(excerpt, stretch.number or _NO_INCIDENT, "incident" if incident else "this row")
    if canvas is None:
        return None
    if blind:
        canvas.layers = [replace(each, label="value") if each.colour == "grey" else each for each in canvas.layers]
    return SeriesChart(canvas, key.feature, excerpt.is_whole)
