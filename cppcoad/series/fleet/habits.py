"""When it is no news that an entity has stopped: it pauses at this time, or it is of a kind that lives briefly."""

from collections.abc import Sequence
from statistics import median_low

from cppcoad.rows.times import SECOND

HOUR, DAY, WEEK = (hours * 3600 * SECOND for hours in (1, 24, 168))
MOST_PAUSES = 32
_ENDS, _KEPT_ENDS = 5, 20
"""So many lives of about its length must have ended for an entity's end to be ordinary."""
Ends = list[tuple[int, int, str]]


def usual_end_of_pause(pauses: Sequence[Sequence[int]], first: int, last: int, now: int) -> int | None:
    """If it was pausing at this time on most days, or in most weeks, of the last two weeks. All is on local clocks.

    >>> nights = [(day * DAY + 22 * HOUR, day * DAY + 30 * HOUR) for day in range(3)]
    >>> [usual_end_of_pause(nights, 0, at - HOUR, at) for at in (95 * HOUR, 84 * HOUR)] == [102 * HOUR, None]
    True
    """
    found = []
    if len(pauses) >= MOST_PAUSES and now - pauses[0][0] < WEEK:  # Such an entity sends in bursts.
        found.append(last + 2 * median_low(end - start for start, end in pauses))
    for period in (DAY, WEEK):
        laps, ends = min(now - first, 2 * WEEK) // period, {}
        for start, end in pauses:
            early = min((end - start) // 8, HOUR)
            for lap in range(max((now - end) // period + 1, 1), min((now - start + early) // period, laps) + 1):
                ends[lap] = end + lap * period
        if 2 * len(ends) > laps:
            middle = median_low(ends.values())
            near = [end for end in ends.values() if abs(end - middle) <= 2 * HOUR]
            found.append(max(near) + (max(near) - min(near)) // 2)
    return max((end for end in found if end > now), default=None)


def with_ends(ends: Ends, lives: dict[str, int], now: int) -> Ends:
    """An outage must not pass for turnover, so lives of over a day count only three to the hour."""
    room = 3 - sum(life >= DAY and now - at < HOUR for life, at, _ in ends)
    new = sorted((life, now, key) for key, life in lives.items() if life <= 2 * WEEK)
    counted = [each for each in new if each[0] < DAY] + [each for each in new if each[0] >= DAY][: max(room, 0)]
    return sorted([*(each for each in ends if now - each[1] < 4 * WEEK), *counted])[-_KEPT_ENDS:]


def longest_short_life(ends: Ends) -> int:
    """-1 where entities are not known to come and go."""
    return 2 * ends[-_ENDS][0] if len(ends) >= _ENDS else -1
