"""The one way to scale a view: by the extremes that it reaches in blocks of rows.

Series and entities both have such scales. An excursion is a run of rows that are out, and stays out of the blocks.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import DISAGREEMENT, FAST_MEAN, SIDES, VIEWS, WARM_BLOCKS, Constants


@inner
def is_warm(scale: Any) -> bool:
    return scale.blocks >= WARM_BLOCKS


@inner
def admit(c: Constants, scale: Any, views: Any, is_out: bool) -> bool:
    """True if a block is full."""
    if is_out:
        scale.quiet, scale.out = 0, scale.out + 1
        _extend(scale.peak, views)
        if 2 * scale.out > c.block:  # The rows that led up to it were part of it.
            for side in range(SIDES):
                scale.newest[side] = scale.waiting[side] = 0.0
        return False
    scale.quiet, scale.rows = scale.quiet + 1, scale.rows + 1
    _extend(scale.newest, views)
    return scale.rows >= c.block


@inner
def _extend(extremes: Any, views: Any) -> None:
    for view in range(VIEWS):
        extremes[view] = max(extremes[view], np.float32(views[view]))
    for view in range(VIEWS):
        extremes[VIEWS + view] = max(extremes[VIEWS + view], -np.float32(views[view]))


@inner
def excursion_is_over(scale: Any) -> bool:
    return scale.out > 0 and scale.quiet >= 2


@inner
def end_excursion(c: Constants, scale: Any, reach: float) -> None:
    """Excursions that keep coming are the tail of the noise.

    One counts only as far as an earlier one went, and as `reach` times the scale.
    """
    for side in range(SIDES):
        if reach:
            peak = min(scale.peak[side], reach / scale.inverse[side % VIEWS])
            scale.waiting[side] = max(scale.waiting[side], min(peak, scale.last_peak[side]))
            scale.last_peak[side], scale.rows = max(scale.last_peak[side], peak), c.block
        scale.peak[side] = 0.0
    scale.out = 0


@inner
def close_block(c: Constants, scale: Any, least: float) -> None:
    """A block waits for one more, so that a change cannot widen its own scale as it begins.

    A young scale forgets faster, since its first rows were measured against no pattern.
    """
    count, scale.blocks, scale.rows = max(scale.blocks, 1), scale.blocks + 1, 0
    rate, kept = np.float32(max(2 / (count + 1), 1 / c.memory)), np.float32(1 - max(0.6 / count, 1 / c.memory))
    for side in range(SIDES):
        scale.mean[side] += (scale.waiting[side] - scale.mean[side]) * rate
        scale.most[side] = max(scale.waiting[side], scale.most[side] * kept)
        scale.waiting[side], scale.newest[side] = scale.newest[side], 0.0
    refresh(scale, least)


@inner
def refresh(scale: Any, least: float) -> None:
    """The scale lies 5/8 of the way, in logs, from the mean extreme, which forgets, to the highest, which recalls.

    Roots give the same bits on every machine, which powers do not.
    """
    for view in range(VIEWS):
        high, low = _between(scale, view, np.float32(least)), _between(scale, VIEWS + view, np.float32(least))
        scale.inverse[view] = np.float32(1) / max(high, low)
    # Two metrics that are copies of each other would otherwise disagree by their rounding.
    scale.inverse[DISAGREEMENT] = min(scale.inverse[DISAGREEMENT], 4 * scale.inverse[FAST_MEAN])


@inner
def _between(scale: Any, side: int, least: Any) -> Any:
    """In 32 bits, of which a processor takes twice as many at once."""
    mean = max(scale.mean[side], least)
    root = np.sqrt(max(scale.most[side], mean)) / np.sqrt(mean)
    return mean * root * np.sqrt(np.sqrt(root))
