"""A series' episode: from its first alarm until it is back in the range from before, or its level is accepted.

Alarms end when a fault has become what is expected. So the episode keeps its own note of what was usual before.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import VALUE, Constants
from cppcoad.series.v2.explaining import LIMIT, PEERS
from cppcoad.series.v2.faults import accept_level
from cppcoad.series.v2.scales import is_warm
from cppcoad.series.v2.series import bounded

NOTHING, AWAY, WORSE, BACK, STEADY, ACCEPTED = range(6)
CHANGE = np.dtype(
    [(name, "i8") for name in ("row", "feature", "what", "time", "is_alone_enough")]
    + [(name, "f8") for name in ("score", "value", "low", "high")]
)


@inner
def begin_episode(c: Constants, episode: Any, source: Any, reading: Any, time: int) -> None:
    """`source` is the series that the value was held against: its own, or a peer."""
    pattern, is_known = source.pattern, is_warm(source.scale)
    episode.began, episode.rows, episode.calm, episode.relapses, episode.told_at = time, 0, 0, 0, 0
    episode.low, episode.high, episode.cause = reading.low, reading.high, VALUE
    if reading.cause == PEERS or (reading.cause == LIMIT and not reading.strength >= 1):
        episode.cause = reading.cause
    episode.reach = max(1 / source.scale.inverse[VALUE] if is_known else 0.0, (reading.high - reading.low) / 2)
    episode.floor = min(pattern.lowest, reading.low) - 2 * episode.reach
    episode.ceiling = max(pattern.highest, reading.high) + 2 * episode.reach
    episode.level = episode.recent = away = _distance(episode, reading)
    episode.side, episode.rough = 1.0 if away >= 0 else -1.0, 0.0
    episode.told = episode.peak = max(abs(away), c.threshold * episode.reach)


@inner
def _distance(episode: Any, reading: Any) -> float:
    if episode.cause == PEERS and reading.cause == PEERS:
        return bounded(reading.value) - (reading.low + reading.high) / 2
    return reading.residual + reading.shift


@inner
def follow_episode(c: Constants, episode: Any, reading: Any, rule: Any, time: int, alarms: bool) -> int:
    """What this row changes."""
    away = _distance(episode, reading)
    if not alarms and _is_back(c, episode, reading, rule, away):
        episode.calm, episode.total = episode.calm + 1, (episode.total if episode.calm else 0.0) + away
        if episode.calm < c.block:
            return NOTHING
        is_one_sided = rule.direction * episode.total < 0
        if abs(episode.total) <= c.block * episode.reach or episode.cause == LIMIT or is_one_sided:
            was_clear = episode.rows >= c.block and not episode.relapses and abs(episode.level) > c.far * episode.reach
            episode.rows = 0
            return STEADY if was_clear else BACK
    episode.repeats = episode.repeats + 1 if episode.rows and reading.value == episode.value else 1
    episode.rough += (abs(bounded(reading.value) - episode.value) - episode.rough) / episode.rows if episode.rows else 0
    episode.rows, episode.relapses, episode.calm = episode.rows + 1, episode.relapses + (episode.calm > 0), 0
    episode.last, episode.value = time, bounded(reading.value)
    is_worse = _is_worse(c, episode, away, alarms)
    episode.level += (away - episode.level) * max(1 / episode.rows, c.slow)
    episode.recent += (away - episode.recent) * c.fast
    episode.peak += (abs(episode.level) - episode.peak) / c.patience
    episode.peak = max(episode.peak, abs(episode.level), c.threshold * episode.reach)
    if not is_worse:
        return NOTHING
    episode.told, episode.peak, episode.told_at = max(episode.told, abs(away)), abs(away), episode.rows
    episode.side = 1.0 if away >= 0 else -1.0
    return WORSE


@inner
def _is_back(c: Constants, episode: Any, reading: Any, rule: Any, away: float) -> bool:
    if not rule.min <= reading.value <= rule.max:
        return False
    if episode.cause == LIMIT or rule.direction * away < 0:
        return True
    # A value that is stuck, as at 0 in an outage, is not back merely because the night expects it.
    if reading.value == episode.value and episode.repeats >= c.block:
        return False
    is_near = abs(away) <= 2 * episode.reach and episode.side * away <= max(abs(episode.level) / 2, episode.reach / 2)
    return is_near and episode.floor <= reading.value <= episode.ceiling


@inner
def _is_worse(c: Constants, episode: Any, away: float, alarms: bool) -> bool:
    """Twice as far out as people were last told, or a new alarm well beyond the fault's own level."""
    if episode.rows - episode.told_at < c.block or episode.repeats >= c.block:
        return False
    if min(abs(episode.recent), abs(away)) >= 2 * episode.told:
        return True
    return (
        alarms
        and episode.rows > c.patience
        and (abs(away) >= 1.5 * episode.peak or -episode.side * away >= episode.peak / 2)
    )


@inner
def accept_episode(c: Constants, stored: Any, j: int) -> None:
    """Its level becomes the usual one. If its noise has changed too, so may its patterns have, and it starts anew."""
    series = stored[j]
    episode, given, step, place = series.episode, series.input, series.means.step, series.means.place
    is_accepted, episode.rows, episode.is_accepted = episode.rows and episode.cause != LIMIT, 0, 0
    if is_accepted and episode.cause != PEERS and step / 2 <= episode.rough <= 2 * step:
        is_settled = abs(episode.recent - episode.level) < episode.reach
        accept_level(c, series, episode.level if is_settled else episode.recent)
    elif is_accepted:
        counter = given.is_counter, given.counted_at, given.count
        stored[j : j + 1].view(np.int64)[:] = 0
        given.is_counter, given.counted_at, given.count = counter
        given.doubted, given.is_apart, series.means.place = c.patience, 1, place
