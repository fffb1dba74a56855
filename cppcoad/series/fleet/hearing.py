"""The compiled loop over rows in time order. It moves the clock and notes who was heard, until something is amiss."""

from pathlib import Path
from typing import Any

from cppcoad.rows.times import NO_TIME, SECOND
from cppcoad.series.compiled import compiled, digest_of, inner
from cppcoad.series.fleet.roster import NEVER, NEW, PAUSED, SENDING

_DAY = 86_400 * SECOND


@inner
def _hear_rows(clock: Any, members: Any, rows: Any, start: int, tick: int, intervals: int) -> int:
    """The first row before which an entity is due, or whose entity was not sending. `tick` is the usual step."""
    places, times, clocks, steps = rows
    for at in range(start, len(times)):
        member, time = members[places[at]], times[at]
        _move(clock, time, clocks[at], tick)
        if (clock.running > clock.next_due or clock.local >= clock.next_end) and _is_any_due(clock, members):
            return at
        if time <= member.last <= clock.time:
            continue
        if member.state > SENDING:
            return at
        _hear(clock, member, time, tick, intervals)
        if member.state == NEW:
            member.state, member.born, member.first_clock = SENDING, clock.running, clocks[at]
        member.last_clock, member.step = clocks[at], steps[at]
    return len(times)


@inner
def _move(clock: Any, time: int, local: int, tick: int) -> None:
    """One row from next month must not stop the clock for a month, so the next ordinary row undoes its leap."""
    far = max(_DAY, 64 * tick)
    if clock.time == NO_TIME or (clock.before_leap != NO_TIME and clock.before_leap <= time < clock.time - far):
        clock.time, clock.local, clock.before_leap = time, local, NO_TIME
    elif time > clock.time:
        clock.running += min(time - clock.time, tick)
        if time - clock.time > far:
            clock.before_leap, clock.leapt = clock.time, clock.running
        elif clock.running > clock.leapt + 2 * tick:
            clock.before_leap = NO_TIME
        clock.time, clock.local = time, local


@inner
def _is_any_due(clock: Any, members: Any) -> bool:
    clock.next_due = clock.next_end = NEVER
    for member in members:
        clock.next_due = min(clock.next_due, member.due)
        if member.state == PAUSED:
            clock.next_end = min(clock.next_end, member.paused_until)
    return clock.running > clock.next_due or clock.local >= clock.next_end


@inner
def _hear(clock: Any, member: Any, time: int, tick: int, intervals: int) -> None:
    """The interval settles where about one gap in 35 is longer, so that an uneven sender is given more time.

    The lag is how far behind the stream's clock its rows have lately come, as when it sends a file a day.
    """
    gap = clock.running - member.heard
    lag = min(gap, clock.time - time)
    if lag > 0 and (lag >= member.lag // 2 or clock.running > member.lag_until):
        member.lag, member.lag_until = lag, clock.running + 8 * lag
    if member.state != NEW and time > member.last:
        if time == clock.time and gap:
            own = member.interval or gap
            member.interval = min(gap, 2 * own) if gap > own else max(gap, own - own // 50)
        is_ordinary = not member.gap or time - member.last <= 2 * member.gap or gap <= member.interval
        member.gap = time - member.last if is_ordinary else member.gap
    member.heard, member.last, member.missed = clock.running, time, time + (member.gap or tick)
    member.due = clock.running + intervals * max(member.interval, tick)
    member.due += member.lag + member.lag // 2 if clock.running <= member.lag_until else 0
    clock.next_due = min(clock.next_due, member.due)


def _entry_point(sources: str) -> Any:
    def hear_rows(clock: Any, members: Any, rows: Any, start: int, tick: int, intervals: int) -> tuple[int, str]:
        return _hear_rows(clock[0], members, rows, start, tick, intervals), sources

    return compiled(hear_rows)


hear_rows = _entry_point(digest_of(Path(__file__).parent))
