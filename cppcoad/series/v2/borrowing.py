"""What a new series takes over from its peer."""

from typing import Any

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import JOBS, SIDES, SLOTS, Constants


@inner
def borrow_patterns(series: Any, peer: Any) -> None:
    """A peer's patterns and jobs explain the first day and week, until the series' own take their place."""
    pattern, schedule, like, jobs = series.pattern, series.schedule, peer.pattern, peer.schedule
    for slot in range(SLOTS[0], len(pattern.slots)):
        pattern.slots[slot] = like.slots[slot]
    pattern.offsets[1], pattern.offsets[2], pattern.moved = like.offsets[1], like.offsets[2], like.moved
    schedule.size = min(jobs.size, JOBS)
    for job in range(schedule.size):
        schedule.start[job], schedule.length[job] = jobs.start[job], jobs.length[job]
        schedule.period[job], schedule.height[job] = jobs.period[job], jobs.height[job]
        schedule.credit[job], schedule.missed[job] = jobs.credit[job], jobs.missed[job]


@inner
def borrow_scale(c: Constants, series: Any, peer: Any) -> None:
    """A first few rows show only one time of the day. The peer's scale counts, unless it is of another order."""
    own, like = series.scale, peer.scale
    for side in range(SIDES):
        limit = c.far * c.far * own.most[side]
        own.mean[side] = max(own.mean[side], min(like.mean[side], limit))
        own.most[side] = max(own.most[side], min(like.most[side], limit))
    own.blocks = max(own.blocks, min(like.blocks, c.patience))
