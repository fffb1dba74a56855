"""Axes: where a value lies between 0 and 1, and which round values get a label."""

import math
from dataclasses import dataclass

import numpy as np

_LOWEST_DECADE = -12


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def place(self, values: np.ndarray | float) -> np.ndarray:
        """Values beyond an end lie on it, which gives 0 a place on a logarithmic axis."""
        inside = np.clip(values, self.low, self.high)
        if self.logarithmic:
            return np.log(inside / self.low) / math.log(self.high / self.low)
        return (inside - self.low) / (self.high - self.low)


def linear_axis(most: float, whole: bool = False) -> Axis:
    """
    >>> list(linear_axis(0.37).ticks.values())
    ['0', '0.1', '0.2', '0.3', '0.4']
    """
    most = most or 1.0
    gap = max(_round_gap(most), whole)
    values = [gap * index for index in range(math.ceil(round(most / gap, 6)) + 1)]
    return Axis(0, values[-1], {value: _short(value) for value in values})


def step_axis(steps: int) -> Axis:
    """
    >>> list(step_axis(1_200_000).ticks.values())
    ['1', '500k', '1M']
    """
    gap = max(1, int(_round_gap(steps)))
    return Axis(0.5, steps + 0.5, {step: _short(step) for step in [1, *range(gap, steps + 1, gap)]})


def log_axis(values: np.ndarray) -> Axis:
    """Whole decades that hold the values and 1. Zeros get a decade of their own, at the bottom.

    >>> list(log_axis(np.array([0, 0.02, 0.5])).ticks.values())
    ['≤0.001', '0.01', '0.1', '1']
    """
    known = values[np.isfinite(values)]
    least = known[known > 0].min(initial=0.1)
    lowest = max(_LOWEST_DECADE, math.ceil(math.log10(least)) - 1 - bool((known <= 0).any()))
    decades = range(lowest, 1 + math.floor(math.log10(known.max(initial=1))))
    ticks = {10.0**decade: f"{10.0**decade:g}" if decade > -4 else f"1e{decade}" for decade in decades}
    if (known < 10.0**lowest).any():
        ticks[10.0**lowest] = f"≤{ticks[10.0**lowest]}"
    shown = dict(list(ticks.items())[:: math.ceil(len(ticks) / 8)])
    return Axis(10.0**lowest, 1.5 * known.max(initial=1), shown, logarithmic=True)


def _round_gap(span: float) -> float:
    unit = 10.0 ** math.floor(math.log10(span / 5))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 5 >= span * (1 - 1e-9))


def _short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
