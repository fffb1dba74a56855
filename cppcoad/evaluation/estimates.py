"""Means over splits, their Monte Carlo error, and when a curve is above its target beyond that error."""

import numpy as np
from scipy.special import stdtrit

_FALSE_CALLS = 0.05


def standard_error(values: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis. One split gives NaN."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def ratio_error(parts: np.ndarray, wholes: np.ndarray) -> float:
    """The standard error of Σ parts / Σ wholes, by the delta method; each split gives one pair."""
    if not wholes.any():
        return np.nan
    return float(standard_error(parts - wholes * parts.sum() / wholes.sum()) / wholes.mean())


def violates(sfdr: np.ndarray, alpha: float, eta: float) -> bool:
    """Whether the mean of these curves, one a split, is above α beyond Monte Carlo error.

    The highest of many noisy means overshoots, so each step is a one-sided t-test at a Bonferroni share
    of 2.5%. The other 2.5% tests the average over time, which shows a lasting excess in few splits.
    """
    runs, steps = sfdr.shape
    if runs < 2:
        return False
    # Splits that agree by chance show no spread, yet one false alarm in one of them moves the mean this far.
    error = np.maximum(standard_error(sfdr), 1 / (1 + eta) / runs)
    at_a_step = sfdr.mean(axis=0) - alpha > -stdtrit(runs - 1, _FALSE_CALLS / 2 / steps) * error
    overall = sfdr.mean(axis=1)
    lasting = overall.mean() - alpha > -stdtrit(runs - 1, _FALSE_CALLS / 2) * standard_error(overall)
    return bool(at_a_step.any() or lasting)
