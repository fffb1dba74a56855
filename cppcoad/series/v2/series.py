"""One value of one series: reading it, scoring it, and learning from it.

A `reading` holds what is known of the value between these steps.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2 import patterns
from cppcoad.series.v2.constants import DAY, SIDES, VALUE, VIEWS, WARM_BLOCKS, Constants
from cppcoad.series.v2.explaining import ABSENCE, BAND, LIMIT, usual_band
from cppcoad.series.v2.faults import follow_fault, is_rare, shift_now
from cppcoad.series.v2.jobs import attend, is_due
from cppcoad.series.v2.scales import admit, close_block, is_warm, refresh
from cppcoad.series.v2.views import combine, restart_means, take_views

_REAL = "value residual shift expected hour day week low high step learnt unexplained scaled drift strength score"
READING = np.dtype(
    [*((name, "f8") for name in _REAL.split()), ("views", "f8", VIEWS)]
    + [(name, "i8") for name in ("cause", "is_out", "is_absence", "is_known_fault", "is_held")]
)
_HUGE = 1e30


@inner
def bounded(value: float) -> float:
    return min(max(value, -_HUGE), _HUGE)


@inner
def as_rate(given: Any, time: int, count: float) -> float:
    """A counter's gain in a second. Nobody knows what it gained across a reset, so that row has no value."""
    if time <= given.counted_at and given.counted_at:
        return np.nan
    rate = (count - given.count) * 1e6 / (time - given.counted_at) if given.counted_at else np.nan
    given.count, given.counted_at = count, time or 1
    return rate if rate >= 0 else np.nan


@inner
def _least(pattern: Any) -> float:
    """The smallest scale, so that rounding does not alarm."""
    return 1e-6 * abs(pattern.level) + 1e-30


@inner
def read(c: Constants, series: Any, reading: Any, clock: int, step: int) -> None:
    """From the value to its residual, less any job and shift."""
    pattern, scale, fault, schedule = series.pattern, series.scale, series.fault, series.schedule
    value = bounded(reading.value)
    if not is_warm(scale) and pattern.errors[0]:  # Nothing else keeps an absurd reading from being learnt yet.
        value = min(max(value, pattern.level - 100 * pattern.errors[0]), pattern.level + 100 * pattern.errors[0])
    patterns.leave_slots(c, pattern, clock, step)
    said = patterns.predict(c, pattern, clock, step)
    shifted = value - fault.shift
    is_far = is_warm(scale) and abs(shifted - said[0]) * scale.inverse[VALUE] > c.threshold
    if is_far and patterns.follow_clock_change(c, pattern, clock, step, shifted, shifted - said[0]):
        said = patterns.predict(c, pattern, clock, step)
    if patterns.begins_to_explain(pattern, said):  # The residual jumps here, and the value does not.
        restart_means(series.means)
    reading.shift = shift_now(c, fault, scale, value - said[0], _least(pattern))
    if fault.is_shifted and fault.back == 1:  # The means hold the fault's own noise.
        restart_means(series.means)
    job, reading.is_absence, reading.is_known_fault = attend(c, schedule, clock, step, value - reading.shift - said[0])
    reading.residual = value - reading.shift - said[0] - job
    expected = said[0] if job else patterns.excuse(c, pattern, clock, said, value - reading.shift)
    reading.residual -= expected - said[0]
    reading.expected, reading.hour, reading.day, reading.week = said
    reading.learnt = expected + reading.residual if job and not reading.is_absence else value - reading.shift
    reading.scaled = min(max(reading.residual / (pattern.noise + 1e-30), -2 * c.far), 2 * c.far)
    # What is left when a pattern has explained much lies to one side, and would pass for a drift.
    reading.drift = reading.scaled if abs(expected - said[0]) <= pattern.noise else 0.0
    reading.low, reading.high = usual_band(pattern, expected + job, BAND * pattern.noise)
    reading.cause = ABSENCE if reading.is_absence else VALUE


@inner
def measure(c: Constants, series: Any, reading: Any, direction: float, widening: float) -> None:
    """`score` counts only the direction that matters. `strength` counts both, and is what the entity learns from.

    Metrics often drift together without harm, so the drift is left out of that.
    """
    scale, slow = series.scale, series.drift_scale
    # No pattern is trusted to more than an eighth of its swing, however little noise the series has otherwise.
    threshold = max(c.threshold * widening, abs(reading.expected - series.pattern.level) * scale.inverse[VALUE] / 8)
    is_far = is_warm(scale) and abs(reading.residual) * scale.inverse[VALUE] * c.threshold > c.far * threshold
    take_views(c, series.means, reading, series.pattern.noise, is_far)
    reading.drift = series.means.drift * slow.inverse[VALUE] if is_warm(slow) else 0.0
    strength, score = combine(reading.views, scale, reading.drift, 0.0) if is_warm(scale) else (np.nan, np.nan)
    reading.is_out = score >= c.clearly * threshold
    if direction and is_warm(scale):
        score = combine(reading.views, scale, reading.drift, direction)[1]
    reading.strength, reading.score = strength / threshold, score / threshold


@inner
def measure_alone(
    c: Constants, series: Any, reading: Any, clock: int, step: int, spread: float, direction: float
) -> None:
    """By the value alone, against a series that stays as it is: its own if the row is late, or else a peer."""
    pattern, scale, fault, schedule = series.pattern, series.scale, series.fault, series.schedule
    reading.strength = reading.score = reading.low = reading.high = np.nan
    if not is_warm(scale):
        return
    value = bounded(reading.value)
    expected = patterns.excuse(c, pattern, clock, patterns.predict(c, pattern, clock, step), value)
    residual = value - expected - (fault.shift if abs(value - expected - fault.shift) < abs(value - expected) else 0.0)
    residual = 0.0 if is_due(c, schedule, clock, step, residual) else residual
    low, high = usual_band(pattern, expected, BAND * pattern.noise)
    reading.low, reading.high = max(low - spread, 0.0 if low >= 0 else -np.inf), high + spread
    reading.strength = min(abs(residual) / (c.threshold / scale.inverse[VALUE] + c.far * spread), 1e6)
    reading.score = reading.strength if direction * residual >= 0 else 0.0


@inner
def apply_rule(fault: Any, reading: Any, rule: Any, clock: int, bar: float, is_late: bool) -> None:
    """A value past a hard limit always reaches the bar. Until it has been out for its least duration, none does."""
    reading.score *= rule.sensitivity
    if not rule.min <= reading.value <= rule.max:
        reading.score, reading.cause = np.fmax(reading.score, bar), LIMIT
    reading.is_held = rule.duration > 0
    if not rule.duration or is_late:
        return
    # One calm row does not start the count again.
    if reading.score >= bar:
        fault.out_since, fault.calm = fault.out_since if fault.calm else clock, 2
        reading.is_held = clock - fault.out_since < rule.duration
    else:
        fault.calm = max(fault.calm - 1, 0)


@inner
def learn(c: Constants, series: Any, reading: Any, clock: int, step: int, least_duration: int) -> None:
    pattern, means, scale, fault = series.pattern, series.means, series.scale, series.fault
    said = reading.expected, reading.hour, reading.day, reading.week
    if not reading.is_known_fault and not is_rare(c, fault, reading.is_out > 0) and not _is_lasting(c, series):
        reading.is_out = False
    is_out = reading.is_out > 0
    patterns.compare(c, pattern, said, reading.learnt, step, is_out)
    patterns.fill_slots(pattern, clock, step, said, reading.learnt, reading.shift, means.centre, is_out)
    if not is_out and not reading.shift:
        patterns.learn_level(c, pattern, said, reading.learnt, reading.residual)
        means.step += (reading.step - means.step) / pattern.rows
    admit(c, scale, reading.views, is_out)
    if is_out or fault.rows:
        follow_fault(c, series, reading, clock, step, least_duration)
    if scale.rows >= c.block:
        close_block(c, scale, _least(pattern))
        _after_block(c, series, reading.views, clock)


@inner
def _is_lasting(c: Constants, series: Any) -> bool:
    """One unbroken stay far out is no sign that a series was misjudged, once it has seen a whole day."""
    episode, fault = series.episode, series.fault
    is_unbroken = episode.rows > c.block and not episode.relapses and not fault.is_shifted
    is_far = not episode.floor <= episode.value <= episode.ceiling or abs(episode.level) > c.far * episode.reach
    return is_unbroken and is_far and fault.began - series.pattern.born > DAY


@inner
def _after_block(c: Constants, series: Any, spare: Any, clock: int) -> None:
    """The drift's scale takes one value in four blocks, so a leak needs hundreds of rows to widen it."""
    scale, slow = series.scale, series.drift_scale
    error = patterns.weigh(series.pattern, clock)
    # A pattern that begins to count moves the residual. One that is far better than none also outdates the scales.
    if error != 1:
        restart_means(series.means)
    if error < 0.8:
        slow.blocks = 0
    if error < 0.25:
        scale.blocks = min(scale.blocks, WARM_BLOCKS)
    if scale.blocks % 4 == 0:
        spare[VALUE] = series.means.drift
        if admit(c, slow, spare, False):
            close_block(c, slow, 0.2)


@inner
def widen(c: Constants, series: Any, factor: float) -> None:
    """The factor is a guess, so the scale is made young again, and soon forgets it."""
    pattern, scale = series.pattern, series.scale
    if is_warm(scale):
        for view in range(SIDES):
            scale.mean[view], scale.most[view] = scale.mean[view] * factor, scale.most[view] * factor
        scale.blocks, pattern.rows = min(scale.blocks, c.patience), min(pattern.rows, c.patience)
        refresh(scale, _least(pattern))
