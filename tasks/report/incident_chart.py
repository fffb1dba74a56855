"""What the chart of an incident shows of its series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cppcoad.rows.times import SECOND
from tasks.report.axes import Axis, range_axis, time_axis
from tasks.report.canvas import Canvas
from tasks.report.excerpts import HOLE_STEPS, Excerpt
from tasks.report.formats import is_dated

_COLUMNS = 400
_ROOM_FOR_DOTS = 60
_FAR = 200
"""A value more than this many ordinary ranges away would flatten all others, so it lies on the edge."""
_LARGEST = 1e300


def draw_incident(
    excerpt: Excerpt,
    number: int,
    zone: str = "UTC",
    span_label: str = "incident",
    name: str = "value",
    before: Sequence[float] | None = None,
) -> Canvas | None:
    """None if the series has no value to show. `before` is its range when the incident began."""
    known = np.flatnonzero(~np.isnan(excerpt.values))
    if not len(known):
        return None
    seconds, values = excerpt.times / SECOND, np.clip(excerpt.values, -_LARGEST, _LARGEST)
    # A silence goes on past the last row.
    first, last = seconds[0], max(seconds[-1], excerpt.end / SECOND)
    x = time_axis(first, last, zone) if is_dated(excerpt.end) else range_axis(first, last)
    if first < last:
        x = x.between(first, last)
    own, other = excerpt.incidents == number, (excerpt.incidents != number) & (excerpt.incidents > 0)
    # Of the rows in one column, only the extremes of each kind can be seen.
    columns = (x.place(seconds) * _COLUMNS).astype(int)
    groups = pd.Series(values[known], known).groupby([columns[known], (own + 2 * other)[known]])
    shown = np.union1d(groups.idxmin(), groups.idxmax())
    runs = _runs(seconds, columns, known, excerpt.follows_skipped)[shown]

    canvas, heights = Canvas(x, _value_axis(excerpt, values), seconds[shown]), values[shown]
    canvas.span(excerpt.start / SECOND, excerpt.end / SECOND, "amber", span_label)
    canvas.ribbon(excerpt.low[shown], excerpt.high[shown], runs, "green", "usual")
    within = (excerpt.start <= excerpt.times) & (excerpt.times <= excerpt.end)
    # The band may have followed the fault.
    if before and 2 * ((excerpt.low <= values) & (values <= excerpt.high))[within].sum() > within.sum():
        canvas.box(excerpt.start / SECOND, excerpt.end / SECOND, before[0], before[1], "green", "range before")
    if excerpt.as_line:
        canvas.trace(heights, runs, "blue", name)
    else:
        canvas.dots(np.where((own | other)[shown], np.nan, heights), "grey", "no alarm", "specks")
    shape = "specks" if np.count_nonzero((own | other)[shown]) > _ROOM_FOR_DOTS else "dots"
    canvas.dots(np.where(other[shown], heights, np.nan), "ink", "other incident", shape)
    canvas.dots(np.where(own[shown], heights, np.nan), "red", "alarm", shape)
    return canvas


def _runs(seconds: np.ndarray, columns: np.ndarray, known: np.ndarray, follows_skipped: np.ndarray) -> np.ndarray:
    """A number for each row, which rises after missing values or rows, if the hole is wide enough to see."""
    gaps = np.diff(seconds[known])
    usual = np.median(gaps[gaps > 0]) if gaps.any() else np.inf
    holes = ((np.diff(known) > 1) | ((gaps > HOLE_STEPS * usual) & ~follows_skipped[known[1:]])) & (
        np.diff(columns[known]) > 1
    )
    return np.searchsorted(known[1:][holes], np.arange(len(seconds)), side="right")


def _value_axis(excerpt: Excerpt, values: np.ndarray) -> Axis:
    every = np.concatenate([values, excerpt.low, excerpt.high])
    # A wild value may go on after the alarms end, and widen the band, so the time before says what is ordinary.
    before = np.tile((excerpt.times < excerpt.start) & (excerpt.incidents == 0), 3)
    finite = np.abs(every) < _LARGEST
    ordinary = every[finite & before] if (finite & before).any() else every[finite]
    low, high = np.quantile(ordinary, [0.05, 0.95], method="nearest") if len(ordinary) else (0.0, 0.0)
    reach = _FAR * (high - low) or _LARGEST
    near = every[finite & (every >= low - reach) & (every <= high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    below, above = (values < low).any(), (values > high).any()
    axis = range_axis(low - below * (high - low) / 2, high + above * (high - low) / 2)
    ticks = dict(axis.ticks)
    for end, sign, beyond in ((axis.low, "≤", values < axis.low), (axis.high, "≥", values > axis.high)):
        if below | above and beyond.any():
            ticks[end] = sign + ticks[end]
    return replace(axis, ticks=ticks)
