"""A series' fault, from its first row that is out until the series is back.

No row that is out is learnt. If the fault outlasts the patience, the series gets a shift, from which further faults are
measured. The level and scales from before are kept, so that a recovery restores them and raises nothing.
"""

from typing import Any

import numpy as np

from cppcoad.series.compiled import inner
from cppcoad.series.v2.constants import HOUR, MINUTE, SIDES, VALUE, WEEK, Constants
from cppcoad.series.v2.jobs import note_excursion
from cppcoad.series.v2.patterns import forget, move_level
from cppcoad.series.v2.scales import end_excursion, excursion_is_over, refresh
from cppcoad.series.v2.views import restart_means

_MOST_OUT = 1 / 16


@inner
def is_rare(c: Constants, fault: Any, is_out: bool) -> bool:
    """A series that is out for much of its time has been misjudged, as when it was flat until its first morning."""
    fault.life = min(fault.life + 1, c.block * c.memory)
    if is_out or fault.share:
        fault.share += (is_out - fault.share) / fault.life
        fault.lasting -= fault.lasting / fault.life
    return fault.share < _MOST_OUT


@inner
def shift_now(c: Constants, fault: Any, scale: Any, residual: float, least: float) -> float:
    """The shift that this row is measured from. `residual` is from the level before the fault."""
    if not fault.is_shifted:
        return 0.0
    if abs(residual) > fault.reach or abs(residual) >= abs(residual - fault.shift):
        fault.back = 0
        return fault.shift
    fault.back += 1
    if fault.back >= c.block:
        if fault.lasting < c.sightings - 1:  # Or else such faults are the series' way.
            for side in range(SIDES):
                scale.mean[side], scale.most[side] = fault.kept_mean[side], fault.kept_most[side]
                scale.newest[side] = scale.waiting[side] = 0.0
            fault.share = fault.kept_share
            refresh(scale, least)
        fault.shift, fault.is_shifted = 0.0, 0
    return 0.0


@inner
def follow_fault(c: Constants, series: Any, reading: Any, clock: int, step: int, least_duration: int) -> None:
    scale, fault = series.scale, series.fault
    if reading.is_out:
        if not fault.rows:
            fault.began, fault.height, fault.is_absence, fault.verdict = clock, 0.0, 0, 0
            fault.onset, fault.swing = reading.residual, abs(reading.expected - series.pattern.level)
        if abs(reading.residual) > abs(fault.height) and not fault.is_shifted:
            fault.height = reading.residual
        fault.is_absence |= reading.is_absence
        fault.recent += (reading.residual - fault.recent) * (c.fast if scale.out > 1 else 1.0)
    if reading.is_out or (fault.is_shifted and not fault.back):
        fault.rows, fault.ended = fault.rows + 1, clock
    if fault.is_shifted:
        fault.shift += 0.0 if reading.is_out or fault.back else reading.residual * c.slow
        if abs(clock - fault.began) > WEEK and not series.episode.rows:
            accept_level(c, series, fault.shift)
    if scale.out >= c.patience + least_duration // step:
        _shift(c, series)
    elif fault.is_shifted and excursion_is_over(scale):
        end_excursion(c, scale, np.inf if scale.out <= c.block else 0.0)
    elif fault.rows and not fault.is_shifted and scale.quiet >= 2:
        _end(c, series, step)


@inner
def _shift(c: Constants, series: Any) -> None:
    scale, fault = series.scale, series.fault
    if not fault.is_shifted:
        fault.reach, fault.lasting = 2 / scale.inverse[VALUE], fault.lasting + 1
        fault.kept_share = max(fault.share - scale.out / fault.life, 1e-9)
        for side in range(SIDES):
            fault.kept_mean[side], fault.kept_most[side] = scale.mean[side], scale.most[side]
    fault.shift, fault.is_shifted, fault.back = fault.shift + fault.recent, 1, 0
    end_excursion(c, scale, 0.0)
    restart_means(series.means)


@inner
def accept_level(c: Constants, series: Any, shift: float) -> None:
    """The level moves by this much. A shift follows the rows closely, so the scales that it gave are too narrow."""
    scale, fault = series.scale, series.fault
    for side in range(SIDES if fault.is_shifted else 0):
        scale.mean[side] = max(scale.mean[side], fault.kept_mean[side])
        scale.most[side] = max(scale.most[side], fault.kept_most[side])
    move_level(series.pattern, shift)
    end_excursion(c, scale, 0.0)
    restart_means(series.means)
    fault.shift, fault.is_shifted, fault.rows, series.drift_scale.blocks = 0.0, 0, 0, 0


@inner
def _end(c: Constants, series: Any, step: int) -> None:
    """Spikes may be the series' noise. What lasted, or came at a known time of the clock, widens no scale."""
    scale, fault, length = series.scale, series.fault, series.fault.ended - series.fault.began
    # What is small beside the pattern's own swing is the noise of that swing.
    is_burst = not fault.is_absence and fault.share < _MOST_OUT and c.far * abs(fault.height) > fault.swing
    recurs = fault.is_absence or (is_burst and note_excursion(c, series.schedule, fault, step))
    if is_burst and length < 2 * HOUR:
        forget(series.pattern, fault.began, fault.ended, step)
    is_spike = 2 * scale.out <= c.block or length < 20 * MINUTE
    end_excursion(c, scale, 0.0 if recurs or scale.out > c.block else np.inf if is_spike else c.far * c.far)
    fault.rows = 0
