"""What a series is expected to be: its level, and its patterns over the hour, the day and the week.

The level, the day and the week each predict the value, and count by how well they have done. The hour adds to that.
`offsets`, `totals` and the slots are by cycle. `errors` and `weights` have the level in the hour's place.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import DAY, HOUR, SLOTS, WEEK, Constants

_PERIODS = HOUR, DAY, WEEK
_WIDTHS = HOUR // SLOTS[0], DAY // SLOTS[1], WEEK // SLOTS[2]
_FIRSTS = 0, SLOTS[0], SLOTS[0] + SLOTS[1]


@inner
def begin(pattern: Any, clock: int, value: float) -> None:
    pattern.born, pattern.weights[0] = clock, 1.0
    pattern.level = pattern.lowest = pattern.highest = pattern.offsets[1] = pattern.offsets[2] = value
    for slot in range(len(pattern.slots)):
        pattern.slots[slot] = np.nan


@inner
def last_clock(pattern: Any) -> int:
    return pattern.visits[1] * _WIDTHS[1] - pattern.moved


@inner
def _slot(pattern: Any, cycle: int, clock: int) -> float:
    at = _FIRSTS[cycle] + (clock + pattern.moved) // _WIDTHS[cycle] % SLOTS[cycle]
    return pattern.slots[at] + pattern.offsets[cycle]


@inner
def predict(c: Constants, pattern: Any, clock: int, step: int) -> tuple[float, float, float, float]:
    """What is expected, and what the hour, the day and the week say. A slot that was never visited says NaN."""
    hour = _slot(pattern, 0, clock) if step < _WIDTHS[1] else 0.0
    hour = hour if abs(hour) > c.far * pattern.noise else 0.0
    day, week, level = _slot(pattern, 1, clock), _slot(pattern, 2, clock), pattern.level
    by_day = 0.0 if np.isnan(day) else pattern.weights[1] * (day - level)
    by_week = pattern.weights[2] * (week - level)
    if np.isnan(week):
        by_week = by_day * pattern.weights[2] / max(pattern.weights[0] + pattern.weights[1], 1e-9)
    return level + by_day + by_week + (hour if clock - pattern.born >= 2 * HOUR else 0.0), hour, day, week


@inner
def excuse(c: Constants, pattern: Any, clock: int, said: Any, value: float) -> float:
    """The expected value, moved towards this one as far as a pattern with too little weight goes that way too.

    A pattern in its first two laps may hold a fault, so it raises no alarm, and only explains. The day's goes on
    explaining what is too short to earn it weight, unless the week's knows better.
    """
    expected, hour, day, week = said
    base, weights = expected, pattern.weights
    if clock - pattern.born < 2 * HOUR:
        expected = median(expected, value, base + hour)
    if not np.isnan(day) and (
        not weights[1] or (weights[2] <= weights[1] and abs(day + hour - base) > c.far * pattern.noise)
    ):
        expected = median(expected, value, day + hour)
    if not np.isnan(week) and not weights[2]:
        expected = median(expected, value, week + hour)
    return expected


@inner
def begins_to_explain(pattern: Any, said: Any) -> bool:
    return not (np.isnan(said[2]) or pattern.compared[1]) or not (np.isnan(said[3]) or pattern.compared[2])


@inner
def follow_clock_change(c: Constants, pattern: Any, clock: int, step: int, value: float, residual: float) -> bool:
    """For a value that is far out. If a rise and a fall within a day both came an hour off, the clocks have changed."""
    for hours in (-1, 1):
        if c.far * abs(value - predict(c, pattern, clock + hours * HOUR, step)[0]) < abs(residual):
            hint = hours * (1 if residual > 0 else 2)
            if hint + pattern.hint == 3 * hours and clock - pattern.hint_at < DAY:
                pattern.moved, pattern.hint = pattern.moved + hours * HOUR, 0
                return True
            pattern.hint, pattern.hint_at = hint, clock
            return False
    pattern.hint = 0
    return False


@inner
def compare(c: Constants, pattern: Any, said: Any, value: float, step: int, is_out: bool) -> None:
    """In a fault all predictions fail alike, so only what one loses against the best counts."""
    _, hour, day, week = said
    misses = abs(value - hour - pattern.level), abs(value - hour - day), abs(value - hour - week)
    common = max(np.fmin(misses[0], np.fmin(misses[1], misses[2])) - pattern.noise, 0.0) if is_out else 0.0
    for at in range(3):
        if not np.isnan(misses[at]):
            pattern.compared[at] = min(pattern.compared[at] + 1, max(c.memory, WEEK / step))
            pattern.errors[at] += (misses[at] - common - pattern.errors[at]) / pattern.compared[at]


@inner
def weigh(pattern: Any, clock: int) -> float:
    """By the inverse fourth power of the error, so that a clearly better prediction counts almost alone.

    When a pattern first gets a weight, this returns its error as a share of the shorter one's. Otherwise 1.
    """
    errors, total, share = pattern.errors, 1.0, 1.0
    for cycle in (1, 2):
        if pattern.compared[cycle] and clock - pattern.born >= 2 * _PERIODS[cycle]:
            if not pattern.weights[cycle]:
                share, pattern.noise = errors[cycle] / (errors[cycle - 1] + 1e-30), min(pattern.noise, errors[cycle])
            gain = max((errors[0] + 1e-30) / (errors[cycle] + 1e-3 * errors[0] + 1e-30), 1e-3)
            pattern.weights[cycle] = (gain * gain) * (gain * gain)
        total += pattern.weights[cycle]
    pattern.weights[0] = 1.0
    for at in range(3):
        pattern.weights[at] /= total
    return share


@inner
def learn_level(c: Constants, pattern: Any, said: Any, value: float, residual: float) -> None:
    """The patterns' offsets follow the level, so that a drift outdates no slot."""
    _, hour, day, week = said
    pattern.rows = min(pattern.rows + 1, c.memory)
    rate = 1 / pattern.rows
    pattern.noise += (abs(residual) - pattern.noise) * rate
    pattern.level += (value - hour - pattern.level) * rate
    pattern.offsets[1] += 0.0 if np.isnan(day) else (value - hour - day) / c.memory
    pattern.offsets[2] += 0.0 if np.isnan(week) else (value - hour - week) / c.memory
    pattern.lowest, pattern.highest = min(pattern.lowest, value), max(pattern.highest, value)


@inner
def move_level(pattern: Any, shift: float) -> None:
    pattern.level += shift
    pattern.offsets[1] += shift
    pattern.offsets[2] += shift
    pattern.lowest, pattern.highest = pattern.lowest + min(shift, 0.0), pattern.highest + max(shift, 0.0)


@inner
def leave_slots(c: Constants, pattern: Any, clock: int, step: int) -> None:
    """A slot learns only once the series has left it."""
    if step < _WIDTHS[1]:
        _leave(c, pattern, 0, clock, step)
    _leave(c, pattern, 1, clock, step)
    _leave(c, pattern, 2, clock, step)


@inner
def _leave(c: Constants, pattern: Any, cycle: int, clock: int, step: int) -> None:
    """Rows that are wider apart than the slots fill those between them."""
    width, slots, visit, count = _WIDTHS[cycle], SLOTS[cycle], pattern.visits[cycle], pattern.counts[cycle]
    now = (clock + pattern.moved) // width
    if now == visit:
        return
    if count and 2 * step <= _PERIODS[cycle]:
        mean, lap = pattern.totals[cycle] / abs(count), max(visit - pattern.born // width, 0) // slots
        rate = max(c.pattern_rate * (1 if cycle else c.pattern_rate), 1 / (lap + 1))
        limit, filled = c.far * pattern.noise, max((step + width // 2) // width, 1)
        at = (visit - (filled - 1) // 2) % slots
        for _ in range(filled):
            old = pattern.slots[_FIRSTS[cycle] + at]
            if lap == 0 or np.isnan(old):
                new = mean
            elif lap == 1:  # Of two laps that differ, the one that the slot before bears out.
                before = pattern.slots[_FIRSTS[cycle] + (at - 1) % slots]
                new = mean if np.isnan(before) else median(old, mean, before)
            else:
                new = old + rate * min(max(mean - old, -limit), limit) * (count > 0)
            pattern.slots[_FIRSTS[cycle] + at] = new
            at = at + 1 if at + 1 < slots else 0
    pattern.visits[cycle], pattern.totals[cycle], pattern.counts[cycle] = now, 0.0, 0


@inner
def fill_slots(
    pattern: Any, clock: int, step: int, said: Any, value: float, shift: float, drift: float, is_out: bool
) -> None:
    """`value` is without the shift. A first lap cannot tell a fault from the pattern, so it takes what came."""
    expected, hour, _, _ = said
    age = clock - pattern.born
    base = expected - (hour if age >= 2 * HOUR else 0.0)
    if step < _WIDTHS[1]:
        _fill(pattern, 0, value - base - drift, is_out)
    for cycle in (1, 2):
        own = value - hour + (shift if age < _PERIODS[cycle] else 0.0)
        _fill(pattern, cycle, own - pattern.offsets[cycle], is_out)


@inner
def forget(pattern: Any, began: int, ended: int, step: int) -> None:
    """Takes a burst out of a first lap again. If it comes back it is a job, and those are kept to the row."""
    for cycle in (1, 2):
        if began - pattern.born < _PERIODS[cycle]:
            first, last = (began + pattern.moved) // _WIDTHS[cycle], (ended + pattern.moved) // _WIDTHS[cycle]
            filled = max((step + _WIDTHS[cycle] // 2) // _WIDTHS[cycle], 1) if 2 * step <= _PERIODS[cycle] else 1
            first, last = first - (filled - 1) // 2, last + filled // 2
            before = pattern.slots[_FIRSTS[cycle] + (first - 1) % SLOTS[cycle]]
            for visit in range(first, last + 1):
                pattern.slots[_FIRSTS[cycle] + visit % SLOTS[cycle]] = before


@inner
def _fill(pattern: Any, cycle: int, value: float, is_out: bool) -> None:
    """Rows that are out count, as a negative number, only while the slot has no other."""
    if is_out and pattern.counts[cycle] > 0:
        return
    if not is_out and pattern.counts[cycle] < 0:
        pattern.totals[cycle], pattern.counts[cycle] = 0.0, 0
    pattern.totals[cycle] += value
    pattern.counts[cycle] += -1 if is_out else 1


@inner
def median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))
