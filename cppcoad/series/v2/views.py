"""The views of a series' residual, which is its distance from what was expected, and the one way to combine them."""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import (
    CHANGE,
    DISAGREEMENT,
    FAST_MEAN,
    JUMP,
    MEAN_CHANGE,
    PARTNERS,
    ROUGHNESS,
    SLOW_MEAN,
    VALUE,
    VIEWS,
    Constants,
)
from cppcoad.series.v2.patterns import median


@inner
def take_views(c: Constants, means: Any, reading: Any, noise: float, is_far: bool) -> None:
    """A value that is far out stays out of the means, so that its alarms end when it does.

    While such values last, they weigh in the views as much as all of them would have.
    """
    views, residual = reading.views, reading.residual
    if means.restarts:
        means.last = means.second = means.third = means.centre = 0.0 if is_far else residual
        means.restarts = 0
    before, reading.step = median(means.last, means.second, means.third), abs(residual - means.last)
    views[VALUE] = residual
    fast, slow = c.fast + (1 - c.fast) * means.fast_far * is_far, c.slow + (1 - c.slow) * means.slow_far * is_far
    means.fast_far, means.slow_far = fast * is_far, slow * is_far
    views[FAST_MEAN] = means.fast + (residual - means.fast) * fast
    views[SLOW_MEAN] = means.slow + (residual - means.slow) * slow
    views[JUMP], views[CHANGE] = residual - before, residual - means.centre
    views[MEAN_CHANGE] = means.change + (views[CHANGE] - means.change) * c.fast
    views[ROUGHNESS] = means.roughness + (reading.step - means.step - means.roughness) * c.slow
    views[DISAGREEMENT] = 0.0
    if not np.isnan(reading.unexplained):
        views[DISAGREEMENT] = means.disagreement + (reading.unexplained * noise - means.disagreement) * c.fast
    if not is_far:
        means.fast, means.slow, means.change = views[FAST_MEAN], views[SLOW_MEAN], views[MEAN_CHANGE]
        means.roughness, means.disagreement = views[ROUGHNESS], views[DISAGREEMENT]
        means.last, means.second, means.third = residual, means.last, means.second
        # In units of the noise and clipped, so that spikes neither raise it nor hide it.
        means.drift += (min(max(reading.drift, -c.far), c.far) - means.drift) * c.slow / c.block
        means.centre += (before - means.centre) * c.slow


@inner
def restart_means(means: Any) -> None:
    """For when the residual is measured from something else. Changes count from the next one on."""
    means.fast = means.slow = means.change = means.roughness = means.disagreement = means.drift = 0.0
    means.restarts = 1


@inner
def combine(views: Any, scale: Any, drift: float, direction: float) -> tuple[float, float]:
    """The scaled views' mean of the fourth order, which counts agreement but lets one view speak.

    It is given without and with the drift, which comes scaled. With a direction, only views that point that way count.
    Roughness points where the value does.
    """
    if direction * views[VALUE] < 0:
        return 0.0, 0.0
    total = 0.0
    for view in range(VIEWS):
        ratio = min(abs(views[view]) * scale.inverse[view], 1e6)
        if direction * views[view] >= 0 or view == ROUGHNESS:
            total += (ratio * ratio) * (ratio * ratio)
    more = (drift * drift) * (drift * drift) if direction * drift >= 0 else 0.0
    return np.sqrt(np.sqrt(total / VIEWS)), np.sqrt(np.sqrt((total + more) / VIEWS))


@inner
def suggest(means: Any, latest: Any) -> float:
    """What the entity's other series say of this one's residual, in units of its noise."""
    first = second = third = fourth = np.float32(0)  # Four sums do not wait for each other.
    for at in range(PARTNERS // 4):
        first += means.partners[4 * at] * latest[4 * at]
        second += means.partners[4 * at + 1] * latest[4 * at + 1]
        third += means.partners[4 * at + 2] * latest[4 * at + 2]
        fourth += means.partners[4 * at + 3] * latest[4 * at + 3]
    return float(first + second + (third + fourth))


@inner
def learn_partners(means: Any, latest: Any, gain: float) -> None:
    """A step of normalised least mean squares."""
    for at in range(PARTNERS):
        means.partners[at] += np.float32(gain) * latest[at]
    means.partners[(means.place - 1) % PARTNERS] = 0
