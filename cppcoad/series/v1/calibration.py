"""Calibration that rolls with the stream: a fence around each view's recent values, and a bar for each entity.

A pool keeps only the extremes of twelve blocks of rows, so its size does not grow.
"""

from typing import Any, NamedTuple

import numpy as np

from cppcoad.series.compiled import compiled
from cppcoad.series.past import Arrays
from cppcoad.series.v1.constants import Constants
from cppcoad.series.v1.views import LEVEL, LEVEL_MEAN, RESIDUAL, RESIDUAL_MEAN, Views

_MOST_SCORE = 1e6


class Excess(NamedTuple):
    """For each row and feature. A series that is still warming up has the score NaN."""

    scores: np.ndarray
    """How far out its most unusual view lies: 0 is the centre and 1 the fence."""
    views: np.ndarray
    """Which view that is."""
    is_high: np.ndarray


def score_views(
    c: Constants, past: Arrays, tracks: np.ndarray, clock: np.ndarray, views: Views, sensors: np.ndarray, margin: float
) -> Excess:
    """Row i is judged by row `tracks[i]` of `past`, and then joins it. `sensors` counts the series of its entity."""
    shape = views.patterns.shape
    excess = Excess(np.full(shape, np.nan), np.zeros(shape, np.int8), np.zeros(shape, bool))
    stored = past["pools"], past["fences"], past["shifts"]
    _score_views(c, stored, tracks, clock, tuple(views), sensors, margin, tuple(excess))
    return excess


@compiled
def _score_views(
    c: Constants, stored: Any, tracks: Any, clock: Any, given: Any, sensors: Any, margin: float, out: Any
) -> None:
    views, _, _, follows_pattern, turns_weekly, spans = given
    (pools, fences, shifts), (scores, worst, is_high) = stored, out
    for row in range(len(tracks)):
        track = tracks[row]
        for j in range(views.shape[1]):
            shift, best = shifts[track, j], -1.0
            if turns_weekly[row, j]:
                # The pool holds the first weekend as a large residual, which would hide others for months.
                pools[track, j, RESIDUAL].rows = pools[track, j, RESIDUAL_MEAN].rows = 0.0
            # After a shift at night the level would alarm again at the day's peak, so the pattern alone judges.
            rests = shift.rows >= c.shift_rows and abs(float(clock[row]) - shift.time) < c.level_rest
            for view in (RESIDUAL_MEAN, RESIDUAL, LEVEL_MEAN, LEVEL):
                value = views[row, j, view]
                if np.isnan(value):
                    continue
                pool, fence = pools[track, j, view], fences[track, j, view]
                is_mean = view in (LEVEL_MEAN, RESIDUAL_MEAN)
                is_warm = pool.rows >= (c.mean_warm_up if is_mean else c.warm_up)
                if is_warm and not (rests and view < RESIDUAL and best >= 0):
                    # A mean stays out long after a spike, so it counts only as far as the value itself is out.
                    plain = views[row, j, LEVEL if view < RESIDUAL else RESIDUAL]
                    up = (min(value, plain) - fence.above) * fence.rise
                    down = (fence.below - max(value, plain)) * fence.fall
                    has_returned = 2 * abs(plain - fence.centre) < abs(value - fence.centre)
                    score = 0.0 if has_returned else max(up, down, 0.0)
                    if score >= best:
                        best, worst[row, j], is_high[row, j] = score, view, up >= down
                    if view == RESIDUAL_MEAN and not rests:
                        shift.rows = shift.rows + 1 if score >= 1 and follows_pattern[row, j] else 0.0
                        shift.time = clock[row]
                clipped = min(max(value, fence.low), fence.high) if pool.rows >= c.warm_up else value
                share = 1 / min(pool.rows + 1, c.centre_rows)
                fence.centre += (clipped - fence.centre) * share
                fence.spread += (abs(clipped - fence.centre) - fence.spread) * share
                if pool.newest_rows == c.delay - 1 and pool.blocks >= c.least_blocks:
                    _discount(c, pool, fence)
                if _admit(c, pool, value, 1.0, c.first_block) and pool.blocks:
                    least = c.least_span * spans[row, j] if view >= RESIDUAL else 0.0
                    least = max(least, c.same_value * abs(fences[track, j, LEVEL].centre), 1e-30)
                    _set_fence(c, fence, pool, least, sensors[row], margin, c.mean_rows if is_mean else 1.0)
            if best >= 0:
                scores[row, j] = min(best, _MOST_SCORE)


@compiled
def raise_bars(
    c: Constants, pools: Any, bars: Any, entities: Any, scores: Any, sensors: Any, features: int
) -> np.ndarray:
    """The score that each row must reach to alarm: 1, or more where its entity's sensors often pass their fences.

    It is the third highest of the entity's recent peaks. Real incidents raise that too, so it has a low ceiling.
    """
    heights = np.ones(len(scores))
    for row in range(len(scores)):
        pool, bar, weight = pools[entities[row]], bars[entities[row]], features / sensors[row]
        if bar.height > 1:
            heights[row] = min(bar.height, sensors[row] ** c.bar_ceiling)
        bar.rows += weight
        if scores[row] >= 0 and bar.rows > c.bar_warm_up and _admit(c, pool, scores[row], weight, c.first_bar_block):
            bar.height = _ranked(pool.highs, _blocks(pool), c.bar_rank, 1.0) if pool.blocks >= c.bar_rank else 0.0
    return heights


@compiled
def _discount(c: Constants, pool: Any, fence: Any) -> None:
    """Two outages must not make outages normal. Rows that all lie far out are a new level, and count in full."""
    if pool.waiting_low <= fence.far_high < pool.waiting_high and pool.waiting_high > fence.high:
        pool.waiting_high = max(fence.far_high, fence.high + c.far_share * (pool.waiting_high - fence.high))
    if pool.waiting_high >= fence.far_low > pool.waiting_low and pool.waiting_low < fence.low:
        pool.waiting_low = min(fence.far_low, fence.low + c.far_share * (pool.waiting_low - fence.low))


@compiled
def _blocks(pool: Any) -> int:
    """Compiled code checks no index, so a damaged past must not lead it outside the pool."""
    return min(max(int(pool.blocks), 0), len(pool.highs))


@compiled
def _admit(c: Constants, pool: Any, value: float, weight: float, first_block: int) -> bool:
    """True if rows that had waited have now joined the pool."""
    if not pool.rows:
        pool.block_size, pool.blocks, pool.block_rows, pool.newest_rows = first_block, 0.0, 0.0, 0.0
        pool.newest_high = pool.newest_low = pool.waiting_high = pool.waiting_low = value
        pool.block_high = pool.block_low = value
    pool.rows += weight
    pool.newest_rows += weight
    pool.newest_high, pool.newest_low = max(pool.newest_high, value), min(pool.newest_low, value)
    if pool.newest_rows < c.delay:
        return False
    pool.block_high, pool.block_low = max(pool.block_high, pool.waiting_high), min(pool.block_low, pool.waiting_low)
    pool.block_rows += c.delay
    if pool.block_rows >= pool.block_size:
        _close_block(c, pool)
    pool.waiting_high, pool.waiting_low = pool.newest_high, pool.newest_low
    pool.newest_high, pool.newest_low, pool.newest_rows = -np.inf, np.inf, 0.0
    return True


@compiled
def _close_block(c: Constants, pool: Any) -> None:
    """A young pool merges its blocks in pairs, and a grown one drops the oldest."""
    highs, lows, count = pool.highs, pool.lows, _blocks(pool)
    if count == len(pool.highs):
        count -= 1
        for at in range(count):
            highs[at], lows[at] = highs[at + 1], lows[at + 1]
    highs[count], lows[count] = pool.block_high, pool.block_low
    count += 1
    if count == len(pool.highs) and pool.block_size < c.full_block:
        count //= 2
        pool.block_size *= 2
        for at in range(count):
            highs[at], lows[at] = max(highs[2 * at], highs[2 * at + 1]), min(lows[2 * at], lows[2 * at + 1])
    # Blocks overlap, or a shift that lasts would pass for a lone extreme and alarm again.
    pool.blocks, pool.block_rows, pool.block_high, pool.block_low = count, 0.0, pool.waiting_high, pool.waiting_low


@compiled
def _ranked(values: Any, count: int, rank: int, sign: float) -> float:
    """The value of this rank among the first `count`: from the top, or with a sign of −1 from the bottom."""
    for at in range(count):
        beyond = equal = 0
        for other in range(count):
            beyond += sign * values[other] > sign * values[at]
            equal += values[other] == values[at]
        if beyond < rank <= beyond + equal:
            return values[at]
    return np.nan


@compiled
def _set_fence(
    c: Constants, fence: Any, pool: Any, least_span: float, sensors: float, margin: float, stride: float
) -> None:
    count = _blocks(pool)
    if not pool.block_rows:
        fence.high, fence.low = _ranked(pool.highs, count, 1, 1.0), _ranked(pool.lows, count, 1, -1.0)
        if count >= c.least_blocks:
            high, low = _ranked(pool.highs, count, 2, 1.0), _ranked(pool.lows, count, 2, -1.0)
            fence.high = min(fence.high, high + c.lone_excess * (high - low))
            fence.low = max(fence.low, low - c.lone_excess * (high - low))
            high, low = _ranked(pool.highs, count, count // 2, 1.0), _ranked(pool.lows, count, count // 2, -1.0)
            fence.far_high, fence.far_low = high + c.far_ranges * (high - low), low - c.far_ranges * (high - low)
    fence.high, fence.low = max(fence.high, pool.block_high), min(fence.low, pool.block_low)
    span = max(fence.high - fence.low, least_span)
    rows = count * pool.block_size
    light = c.light_tail / np.log(rows / stride)
    youth = max(1.0, c.settled_rows / rows) ** light
    up, down = max(fence.high - fence.centre, c.least_side * span), max(fence.centre - fence.low, c.least_side * span)
    fence.above, fence.below = fence.high - up, fence.low + down
    fence.rise = 1 / ((up + margin * span) * youth * _stretch(c, up, fence.spread, light, sensors))
    fence.fall = 1 / ((down + margin * span) * youth * _stretch(c, down, fence.spread, light, sensors))


@compiled
def _stretch(c: Constants, side: float, spread: float, light: float, sensors: float) -> float:
    """In a tail of index ξ, a fence that is k^ξ times as far out is passed k times less often.

    For normal noise ξ is about 1 / (2 ln n). It is more where the extremes are many times the usual spread.
    """
    if sensors <= 1:
        return 1.0
    heavy = c.tail_slope * np.log(side / (c.normal_reach * spread)) if spread else c.heavy_tail
    return sensors ** min(max(light, heavy), c.heavy_tail)
