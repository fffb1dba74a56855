"""Which view made a series stand out, and the two numbers that show it: what it was, and what is usual."""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import CHANGE, DISAGREEMENT, JUMP, MEAN_CHANGE, ROUGHNESS, VALUE, VIEWS

DRIFT, ABSENCE, LIMIT, PEERS = range(VIEWS, VIEWS + 4)
BAND = 2.5
"""Mean absolute residuals to either side, which hold 95% of normal noise."""
FINDING = np.dtype(
    [("score", "f8"), ("value", "f8"), ("low", "f8"), ("high", "f8")]
    + [(name, "i4") for name in ("feature", "view", "cycle")],
    align=True,
)


@inner
def usual_band(pattern: Any, centre: float, width: float) -> tuple[float, float]:
    """No count is said to be usually negative: the band ends where the series always has, unless it lies beyond."""
    return max(centre - width, min(pattern.lowest, centre)), min(centre + width, max(pattern.highest, centre))


@inner
def explain(series: Any, reading: Any, finding: Any, is_late: bool) -> None:
    """The value itself speaks unless another view is twice as far out, or it lies in its usual band."""
    pattern, means, scale = series.pattern, series.means, series.scale
    views, value = reading.views, reading.value
    finding.view, finding.value, finding.low, finding.high = reading.cause, value, reading.low, reading.high
    finding.cycle = 0 if pattern.weights[0] > 1 / 4 else 1 if pattern.weights[2] < 2 / 3 else 2
    if is_late or reading.cause in (LIMIT, PEERS):
        return
    is_inside = reading.low <= value <= reading.high
    best, view = 0.0 if is_inside else 2 * abs(views[VALUE]) * scale.inverse[VALUE], VALUE
    for other in range(VIEWS):
        if abs(views[other]) * scale.inverse[other] > best:
            best, view = abs(views[other]) * scale.inverse[other], other
    view = DRIFT if abs(reading.drift) > best else view
    if not is_inside and (view == VALUE or reading.shift or means.slow_far or reading.cause == ABSENCE):
        return
    # The view that scored is put in the series' units, around what it is when nothing happens.
    centre, at, unit = value - reading.residual, view, 1.0
    if view == DRIFT:
        scale, at, unit = series.drift_scale, VALUE, pattern.noise
    elif view == ROUGHNESS:
        centre = means.step
    elif view in (JUMP, CHANGE, MEAN_CHANGE, DISAGREEMENT):
        centre = value - views[view]
    finding.view, finding.value = view, centre + (means.drift * unit if view == DRIFT else views[at])
    finding.low, finding.high = centre - scale.mean[VIEWS + at] * unit, centre + scale.mean[at] * unit
    if view == ROUGHNESS or min(pattern.lowest, finding.value, centre) >= 0:
        finding.value, finding.low = max(finding.value, 0.0), max(finding.low, 0.0)
