"""What a new series takes over from its peer."""

from typing import Any

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import DAY, JOBS, SIDES, SLOTS, WEEK, Constants
from cppcoad.series.v2.views import restart_means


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
def borrow_the_rest(c: Constants, series: Any, peer: Any) -> None:
    """Once it is warm. Its first rows show only one time of the day, so the peer's scale counts too, if it is near."""
    own, like = series.scale, peer.scale
    for side in range(SIDES):
        limit = c.far * c.far * own.most[side]
        own.mean[side] = max(own.mean[side], min(like.mean[side], limit))
        own.most[side] = max(own.most[side], min(like.most[side], limit))
    own.blocks = max(own.blocks, min(like.blocks, c.patience))
    pattern, lent = series.pattern, peer.pattern
    if lent.weights[1] and max(peer.input.spread, pattern.errors[1]) <= 2 * lent.noise:
        # Its peers are all alike, and so far it is too. Their patterns become its own, at their full weight.
        pattern.born -= 2 * WEEK if lent.weights[2] else 2 * DAY
        pattern.level, pattern.noise, pattern.rows = lent.level, lent.noise, lent.rows
        pattern.lowest, pattern.highest = min(pattern.lowest, lent.lowest), max(pattern.highest, lent.highest)
        for at in range(3):
            pattern.errors[at], pattern.compared[at] = lent.errors[at], lent.compared[at]
            pattern.weights[at] = lent.weights[at]
        series.means.step = peer.means.step
        restart_means(series.means)
