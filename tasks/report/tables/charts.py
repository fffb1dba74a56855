"""What each chart shows of the timeline."""

import numpy as np

from tasks.report.axes import Axis, linear_axis, log_axis, step_axis
from tasks.report.canvas import Canvas
from tasks.report.tables.timeline import Timeline

_STEPS_FOR_A_RANGE = 8
"""With fewer steps a bucket, a band between their extremes is too thin and ragged to see."""
_ROOM_FOR_DOTS = 300


def draw_charts(timeline: Timeline, has_labels: bool) -> dict[str, Canvas]:
    """Without labels there is no chart of sFDR or power: a flat line would read as a result."""
    charts = {"cdar": _cdar(timeline), "saving": _saving(timeline), "evidence": _evidence(timeline)}
    if has_labels:
        charts |= {"sfdr": _sfdr(timeline), "power": _bounded(timeline, "power", "power", 1.0)}
    for canvas in charts.values():
        canvas.shade(timeline["threshold"].count == 0, "pale", "judged as series", "cover")
    return charts


def _canvas(timeline: Timeline, y: Axis) -> Canvas:
    canvas = Canvas(step_axis(timeline.steps), y, timeline["step"].mean)
    canvas.shade(timeline["drift"].most > 0, "amber", "drift")
    return canvas


def _sfdr(timeline: Timeline) -> Canvas:
    target = timeline["target"].most
    top = min(1.0, max(np.nanmax(timeline["sfdr_high"].most), 1.5 * np.nanmax(target)))
    canvas = _bounded(timeline, "sfdr", "sFDR", top)
    canvas.line(target, "ink", "target for the mean", "dashes")
    return canvas


def _bounded(timeline: Timeline, name: str, label: str, top: float) -> Canvas:
    canvas, low, high = _canvas(timeline, linear_axis(top)), timeline[f"{name}_low"], timeline[f"{name}_high"]
    if not timeline.is_exact:
        canvas.band(low.least, high.most, "grey", "range", "haze")
    if np.nanmax(high.mean - low.mean) < 1e-6:
        canvas.line(low.mean, "blue", label)
    else:
        canvas.band(low.mean, high.mean, "blue", f"{label} lies in here")
        canvas.line(low.mean, "blue", shape="hairline")
        canvas.line(high.mean, "blue", shape="hairline")
    return canvas


def _cdar(timeline: Timeline) -> Canvas:
    cdar, most = timeline["cdar"], timeline["most_cdar"].mean
    canvas = _canvas(timeline, linear_axis(np.nanmax(timeline["most_cdar"].most)))
    if not timeline.is_exact:
        canvas.band(cdar.least, cdar.most, "grey", "range", "haze")
    canvas.line(cdar.mean, "blue", "CDAR")
    canvas.line(most, "ink", "asking at every step", "dashes")
    return canvas


def _saving(timeline: Timeline) -> Canvas:
    saving = timeline.saving
    canvas = _canvas(timeline, linear_axis(saving.full[-1], whole=True))
    canvas.band(saving.used, saving.full, "green", "saved")
    canvas.line(saving.used, "blue", "used")
    canvas.line(saving.full, "ink", "asking at every step", "dashes")
    return canvas


def _evidence(timeline: Timeline) -> Canvas:
    threshold, quiet, alarm, false = (timeline[name] for name in ("threshold", "quiet", "alarm", "false_alarm"))
    extremes = [edge for series in (threshold, quiet, alarm, false) for edge in (series.least, series.most)]
    canvas = _canvas(timeline, log_axis(np.concatenate(extremes)))
    if timeline.steps < _STEPS_FOR_A_RANGE * timeline.buckets:
        canvas.dots(quiet.least, "grey", "no alarm", "specks")
        canvas.dots(np.where(quiet.count > 1, quiet.most, np.nan), "grey", "", "specks")
    else:
        canvas.band(quiet.least, quiet.most, "grey", "range without alarm", "haze")
        canvas.band(threshold.least, threshold.most, "blue", "range of the threshold")
    canvas.line(threshold.mean, "blue", "threshold")
    crowded = np.count_nonzero(alarm.count) + np.count_nonzero(false.count) > _ROOM_FOR_DOTS
    canvas.dots(alarm.least, "red", "alarm", "specks" if crowded else "dots")
    canvas.dots(false.least, "ink", "alarm, labelled false", "specks" if crowded else "squares")
    return canvas
