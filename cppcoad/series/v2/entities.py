"""How an entity's series count together.

A tick is one round of the entity's series, which is a row of a wide table or several of a long one. It has two views,
scaled like those of a series: its strongest series, and the sum of the squares of all.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import Constants
from cppcoad.series.v2.scales import admit, close_block, end_excursion, excursion_is_over, is_warm

_STRONGEST, _TOTAL = range(2)


@inner
def share_of(strength: float) -> float:
    """What a series adds to the sum. It is capped, so that one wild series does not set the scale of all."""
    return min(strength * strength, 4.0)


@inner
def own_bar(c: Constants, scale: Any, sensors: float) -> float:
    """What one series must reach to alarm alone. Many sensors with heavy tails would often reach 1 by chance.

    The root of their number makes up for the heaviest tail that has a variance.
    """
    ceiling = np.sqrt(sensors)
    return min(max(c.threshold / scale.inverse[_STRONGEST], 1.0), ceiling) if is_warm(scale) else ceiling


@inner
def joint_score(c: Constants, scale: Any, total: float) -> float:
    return np.sqrt(max(total - c.together / scale.inverse[_TOTAL], 0.0)) if is_warm(scale) else 0.0


@inner
def next_tick(c: Constants, tick: Any, scale: Any, views: Any, sensors: float) -> None:
    if tick.total and sensors > 1:
        views[_STRONGEST], views[_TOTAL] = tick.strongest, tick.total
        is_out = max(tick.strongest / own_bar(c, scale, sensors), joint_score(c, scale, tick.total)) >= 1
        admit(c, scale, views, is_out)
        if excursion_is_over(scale):
            # A fault that lasted must not make the next one harder to hear.
            scale.peak[_STRONGEST] *= scale.out <= c.block
            end_excursion(c, scale, np.inf)
        if scale.rows >= c.block:
            close_block(c, scale, 1e-3)
    tick.number += 1
    tick.strongest = tick.total = tick.votes = 0.0
