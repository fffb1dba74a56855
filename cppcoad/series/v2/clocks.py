"""Where a row's time lies in its track, and how far apart the track's rows come."""

from typing import Any

import numpy as np

from cppcoad.rows.times import NO_TIME
from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import DAY, Constants

IN_ORDER, LATE, MISDATED = range(3)
_DECADE = 3653.0 * DAY


@inner
def place_in_time(c: Constants, clock: Any, newest: int, time: int, trained_at: int) -> int:
    """A row that is ten years from the others is misdated, until a block of such rows in order bears it out."""
    if time == NO_TIME:
        return LATE
    if abs(float(time) - (trained_at if newest == NO_TIME else newest)) > max(_DECADE, 1000.0 * clock.step):
        clock.strays = clock.strays + 1 if 0 < float(time) - clock.stray < _DECADE else 1
        clock.stray = time
        return MISDATED if clock.strays < c.block else IN_ORDER
    clock.strays = 0
    # One row from next month must not make a month of rows late.
    undoes_leap = clock.previous <= time <= clock.previous + c.patience * clock.step < newest - DAY
    return IN_ORDER if time >= newest or undoes_leap else LATE


@inner
def follow_step(c: Constants, clock: Any, newest: int, time: int) -> tuple[float, float]:
    """Rows that come at a new interval have another noise, by up to the root of the ratio.

    The first factor widens the scales for good, once a block of rows has kept the new interval. Until then the second
    widens them for this row.
    """
    clock.previous = time if newest == NO_TIME else min(newest, time)
    if newest == NO_TIME or time <= newest:
        return 1.0, 1.0
    gap = time - newest
    if 10 * abs(gap - clock.gap) > gap:
        clock.was_even, clock.streak = clock.streak >= c.block, 0
    clock.gap, clock.streak = gap, clock.streak + 1
    if 10 * abs(gap - clock.step) <= gap:
        return 1.0, 1.0
    factor = np.sqrt(max(gap, clock.step) / min(gap, clock.step))
    if clock.streak < c.block:
        return 1.0, factor if clock.was_even and gap < clock.step else 1.0
    clock.step = gap
    return factor, 1.0
