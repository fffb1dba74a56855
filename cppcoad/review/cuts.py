"""The triage score below which alarms are held back."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict

import numpy as np

if TYPE_CHECKING:
    from cppcoad.review.sample import Answer

UNLIKE, PAST_LIMIT = 2.0, 3.0
"""The scores of an alarm that is unlike any reviewed, and of one past a hard limit. No cut reaches them."""
_FLOOD = 2 / 3
"""Where more cases than this are false and no cut helps, people are told only of those that outscore them all."""
_EVEN_ODDS = 0.5
_STANDARD_ERRORS = 2
_TIE = 1e-9


class Cut(TypedDict):
    """What it would have done to the sample. The names are stored."""

    cut: float
    verdicts: int
    meets_target: bool
    false_share: float | None
    """Of what it lets through, if there is any."""
    real_kept: float | None
    """The share of the real cases that it lets through, if there is any."""


def least_kept(alpha: float) -> float:
    """The share of the real cases that the target may not cut into. A stricter target accepts a greater loss."""
    return float(alpha ** (1 / 3))


def choose_cut(scores: np.ndarray, answers: Sequence["Answer"], alpha: float) -> Cut:
    """The lowest that would meet the target if the next case were false, unless that costs too many real ones.

    `scores` are the answers', each by trees that did not see it.
    """
    weights, is_false = 1 / np.array([each.chance for each in answers]), np.array([each.is_false for each in answers])
    cuts = np.unique(np.append(scores, UNLIKE))
    passes = (scores >= cuts[:, None]) * weights / weights.mean()
    false, real = passes @ is_false, passes @ ~is_false
    shares, places = (false + 1) / (false + real + 1), np.arange(len(cuts))
    keeps_enough = real >= least_kept(alpha) * real[0]
    if meets_target := bool(len(found := places[keeps_enough & (shares <= alpha)])):
        cut = _in_the_gap(cuts, real, found[0])
    else:
        # Real and false cases look alike, so take the cut that parts them best and keeps enough.
        best = int(np.where(keeps_enough, _gain_over_chance(false, real), 0).argmax())
        is_mostly_real = real - false > _STANDARD_ERRORS * np.sqrt(real + false)
        if shares[0] <= _FLOOD or is_mostly_real[best]:
            cut = _in_the_gap(cuts, real, best)
        else:
            cut = max(_EVEN_ODDS, float(scores[is_false & (scores < UNLIKE)].max(initial=0)) + _TIE)
    at = np.searchsorted(cuts, cut)
    return {
        "cut": cut,
        "verdicts": len(answers),
        "meets_target": meets_target,
        "false_share": float(false[at] / (false[at] + real[at])) if false[at] + real[at] else None,
        "real_kept": float(real[at] / real[0]) if real[0] else None,
    }


def _gain_over_chance(false: np.ndarray, real: np.ndarray) -> np.ndarray:
    """How many fewer false cases each cut passes than holding back at random would, or 0 if that may be noise."""
    passed, overall = false + real, false[0] / (false[0] + real[0])
    gain, noise = overall * passed - false, np.sqrt(overall * (1 - overall) * passed * np.abs(1 - passed / passed[0]))
    return np.where(gain > _STANDARD_ERRORS * noise + _TIE, gain, 0)


def _in_the_gap(cuts: np.ndarray, real: np.ndarray, place: int) -> float:
    """Between the highest score that must be held back and the lowest real one above it, and nearer to that."""
    if not place:
        return 0.0
    lowest_real = cuts[np.flatnonzero(real >= real[place] - _TIE)[-1]]
    return float(cuts[place - 1] + 3 * min(lowest_real, 1.0)) / 4 + _TIE
