"""Jobs: excursions that come back at one time of the hour, the day or the week, to the row.

A series' schedule lists its latest excursions. One that comes again a period later gets that period, and from then on
gains a credit when it comes and loses one when it does not.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import DAY, HOUR, JOBS, MINUTE, WEEK, Constants

ANOMALY, NOMINAL = 1, -1
_ALLOWED, _REQUIRED, _SEEN = 1, 2, 4
_LAPS = (1 << 62) - 1


@inner
def _size(schedule: Any) -> int:
    """Compiled code checks no index, so a damaged past must not lead it outside the arrays."""
    return min(schedule.size, JOBS)


@inner
def _leeway(step: int, length: int, period: int) -> int:
    """How much earlier or later a job may start."""
    return min(max(step, 2 * MINUTE), (2 if period == HOUR else 5) * MINUTE) + length // 8


@inner
def _window(schedule: Any, job: int, clock: int, step: int) -> tuple[int, int, int]:
    """The lap, how long ago its window opened, and how long that is open."""
    leeway = _leeway(step, schedule.length[job], schedule.period[job])
    since, period = clock - schedule.start[job] + leeway, schedule.period[job] or 1 << 62
    return since // period, since % period, schedule.length[job] + 2 * leeway


@inner
def attend(c: Constants, schedule: Any, clock: int, step: int, residual: float) -> tuple[float, bool, bool]:
    """The part of the residual that jobs explain, whether one has failed to come, and whether a known fault is due."""
    explained, is_absent, is_fault = 0.0, False, False
    if not schedule.size or schedule.due - HOUR <= clock < schedule.due:
        return explained, is_absent, is_fault
    schedule.due = clock + HOUR
    for job in range(_size(schedule)):
        if not schedule.period[job]:
            continue
        lap, since, length = _window(schedule, job, clock, step)
        schedule.due = min(schedule.due, clock if since <= length else clock + schedule.period[job] - since)
        if since > length:
            continue
        if lap != schedule.lap[job]:
            _open_window(c, schedule, job, lap)
        share = residual / schedule.height[job]
        if c.far * share >= 1 and not schedule.state[job] & _SEEN:
            loses = _loses(schedule, job)
            schedule.credit[job] = min(schedule.credit[job] + 1 + loses, 2 * c.sightings - 1)
            if since <= length - schedule.length[job]:
                schedule.punctual[job] = min(schedule.punctual[job] + 1 + c.sightings * loses, 2 * c.sightings)
            schedule.state[job] |= _SEEN
            schedule.missed[job] &= ~1
        if schedule.verdict[job] == ANOMALY:
            is_fault = True
            continue
        is_overdue = since + step > length - schedule.length[job]
        if schedule.state[job] == _ALLOWED | _REQUIRED and is_overdue:
            explained, is_absent = schedule.onset[job], True
        elif (schedule.state[job] & _ALLOWED or schedule.verdict[job] == NOMINAL) and share > 0 and not is_absent:
            explained = residual if share <= 2 else 2 * schedule.height[job]
    return explained, is_absent, is_fault


@inner
def is_due(c: Constants, schedule: Any, clock: int, step: int, residual: float) -> bool:
    """Whether a known job explains this residual. The schedule stays as it is."""
    for job in range(_size(schedule)):
        _, since, length = _window(schedule, job, clock, step)
        is_known = schedule.credit[job] >= c.sightings or schedule.verdict[job] == NOMINAL
        if (
            is_known
            and schedule.verdict[job] != ANOMALY
            and since <= length
            and 0 < residual / schedule.height[job] <= 2
        ):
            return True
    return False


@inner
def _loses(schedule: Any, job: int) -> bool:
    """A job that also paused at this hour yesterday, or on this day last week, loses nothing by it."""
    period = schedule.period[job]
    return period == WEEK or not schedule.missed[job] >> (24 if period == HOUR else 7) & 1


@inner
def _open_window(c: Constants, schedule: Any, job: int, lap: int) -> None:
    """The lap counts as missed until the job is seen. Laps without rows do not count."""
    laps = min(max(lap - schedule.lap[job], 0), 62)
    schedule.missed[job], schedule.lap[job] = (schedule.missed[job] << laps | 1) & _LAPS, lap
    is_known, loses = schedule.credit[job] >= c.sightings, _loses(schedule, job)
    schedule.state[job] = _ALLOWED * is_known + _REQUIRED * (
        is_known and loses and schedule.punctual[job] >= c.sightings
    )
    schedule.punctual[job] = max(schedule.punctual[job], 0) - c.sightings * loses
    schedule.credit[job] = max(schedule.credit[job], 0) - loses


@inner
def note_excursion(c: Constants, schedule: Any, fault: Any, step: int) -> bool:
    """True if it had been seen at this time of the clock before."""
    length, weakest = fault.ended - fault.began, 0
    for job in range(_size(schedule)):
        if _worth(schedule, job) < _worth(schedule, weakest):
            weakest = job
        if not 1 / c.far <= fault.height / schedule.height[job] <= c.far:
            continue
        since = fault.began - schedule.start[job]
        for period in (HOUR, DAY, WEEK):
            leeway = _leeway(step, max(length, schedule.length[job]), period)
            is_second = (
                _was_seen_once(schedule, job) and abs(since - period) <= leeway and 2 * max(length, step) < period
            )
            if is_second:
                schedule.period[job], schedule.lap[job], schedule.credit[job] = period, 1, 2
                schedule.state[job], schedule.punctual[job], schedule.due = _SEEN, 2, 0
            if schedule.period[job] == period and (since + leeway) % period <= 2 * leeway:
                schedule.length[job] = min(max(length, schedule.length[job]), period // 2)
                schedule.height[job] += (fault.height - schedule.height[job]) / 2
                schedule.onset[job] += (fault.onset - schedule.onset[job]) / 2
                _take_verdict(schedule, job, fault.verdict)
                return True
    job = _size(schedule) if _size(schedule) < JOBS else weakest
    schedule.size = max(_size(schedule), job + 1)
    schedule.start[job], schedule.length[job], schedule.height[job] = fault.began, length, fault.height
    schedule.period[job] = schedule.lap[job] = schedule.missed[job] = schedule.state[job] = schedule.verdict[job] = 0
    schedule.credit[job], schedule.punctual[job], schedule.onset[job] = 1, 1, fault.onset
    _take_verdict(schedule, job, fault.verdict)
    return False


@inner
def _was_seen_once(schedule: Any, job: int) -> bool:
    """If so, any period that it has is a guess that came with a verdict."""
    return schedule.lap[job] == 0 and schedule.credit[job] == 1


@inner
def _worth(schedule: Any, job: int) -> tuple[Any, int, int]:
    return abs(np.int64(schedule.verdict[job])), max(schedule.credit[job], 1), schedule.start[job]


@inner
def _take_verdict(schedule: Any, job: int, verdict: int) -> None:
    """What was seen once and called nominal may come on any day at that time."""
    if verdict:
        schedule.verdict[job] = verdict
    if verdict == NOMINAL and not schedule.period[job]:
        schedule.period[job] = DAY if 2 * schedule.length[job] < DAY else WEEK
        schedule.state[job], schedule.due = _SEEN, 0


@inner
def apply_verdict(schedule: Any, fault: Any, clock: int, step: int, verdict: int) -> None:
    """To what was going on at this time. A verdict of 0 takes one back."""
    if fault.rows and fault.began <= clock <= fault.ended:
        fault.verdict = verdict
    for job in range(_size(schedule)):
        lap, since, length = _window(schedule, job, clock, step)
        laps_ago = schedule.lap[job] - lap
        if lap >= 0 and since <= length and laps_ago >= 0 and not schedule.missed[job] >> min(laps_ago, 62) & 1:
            schedule.verdict[job] = 0
            _take_verdict(schedule, job, verdict)
