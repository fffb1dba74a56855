"""What the answers of a fair sample say of the false share: its size, and whether it is over its target."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypedDict

import numpy as np

from cppcoad.review.intervals import clopper_pearson
from cppcoad.review.sample import RECENT_VERDICTS, Answer, Sample

LEVEL = 0.05
"""The most chance that a stream which meets its target is ever said to miss it."""
LEAST_VERDICTS = 10
_EXCESSES = np.array([0.05, 0.15, 0.4, 0.8])
"""The test weighs the target against shares that lie these parts of the way from it to 1."""
_CLEARING_EXCESS, _CLEARING_ODDS = 0.15, 50
_QUIET_VERDICTS = 60
_CLEARLY_FEWER = 4
_LATEST_VERDICTS = 100
_NEED_TAIL = 1 / 3
"""Triage begins on weaker evidence than a problem opens on, since a wrong start costs little."""


class Share(TypedDict):
    """The share of false cases, with its 95% interval."""

    share: float
    low: float
    high: float
    verdicts: int
    first_step: int
    last_step: int


class Miss(TypedDict):
    """The verdicts that showed the target to be missed."""

    verdicts: int
    false: int


class Measure(TypedDict):
    """A share is None until the sample has a verdict on such a case. The names are stored."""

    notified: Share | None
    contexts: dict[str, Share]
    """Of the notified cases, by the context's name."""
    held_back: Share | None
    raised: Share | None
    """Of all cases, which is what the model would cost without triage."""
    miss: Miss | None
    latest: tuple[float, float] | None
    """Of all cases, by the latest verdicts: the false share, and a bound that it likely exceeds."""


def measure(sample: Sample, changes: Iterable[int], alpha: float) -> Measure:
    """`changes` are the steps from which another model or triage decided what people are told."""
    answers = sample.answers()
    miss, by_step = [None, *misses(answers, alpha, sample.earlier)][-1], sorted(answers)
    told = [each for each in by_step if not each.is_held]
    starts = sorted([*changes, *([_onset(told, miss, alpha)] if miss else [])])
    told = _recent(told, starts)
    contexts = {name: [each for each in told if each.context == name] for name in sorted({a.context for a in told})}
    held = [each for each in by_step if each.is_held][-RECENT_VERDICTS:]
    latest = _interval(by_step[-_LATEST_VERDICTS:], _NEED_TAIL)[:2] if len(answers) >= LEAST_VERDICTS else None
    return {
        "notified": estimate(told) if told else None,
        "contexts": {name: estimate(own) for name, own in contexts.items()},
        "held_back": estimate(held) if held else None,
        "raised": estimate(_recent(by_step, starts)) if answers else None,
        "miss": miss,
        "latest": latest,
    }


def needs_triage(measured: Measure, alpha: float, is_holding: bool) -> bool:
    """It goes on until the estimate itself meets the target, so that it does not come and go with each verdict."""
    return measured["latest"] is not None and measured["latest"][0 if is_holding else 1] > alpha


def estimate(answers: Sequence[Answer]) -> Share:
    """Each answer stands for one over its chance.

    >>> share = estimate([Answer(step, "all", False, step <= 104, 0.1, 0.1) for step in range(1, 161)])
    >>> [round(share[name], 2) for name in ("low", "share", "high")]
    [0.57, 0.65, 0.72]
    """
    share, low, high = _interval(answers, 0.025)
    span = min(answers).step, max(answers).step
    return Share(share=share, low=low, high=high, verdicts=len(answers), first_step=span[0], last_step=span[1])


def misses(answers: Sequence[Answer], alpha: float, earlier: int = 0) -> Iterator[Miss | None]:
    """Whether the target counts as missed after each answer. They are in the order drawn, after `earlier` others.

    A bet against the target starts at every verdict, with stakes that sum to 1 however long the stream. While the
    target is met their total is a supermartingale, so by Ville's inequality it may be looked at after every verdict.
    A miss ends once the latest verdicts are far likelier at the target than well above it.
    """
    wealth, best, began = np.zeros(len(_EXCESSES)), 0.0, 0
    miss: Miss | None = None
    since, doubt = list[Answer](), 1.0
    for place, answer in enumerate(answers):
        if miss:
            since.append(answer)
            doubt = doubt if answer.is_held else min(1.0, doubt * _gains(answer, alpha, _CLEARING_EXCESS))
            if doubt <= 1 / _CLEARING_ODDS or _is_quiet(since[-_QUIET_VERDICTS:], alpha):
                miss, since, doubt, wealth, best = None, [], 1.0, np.zeros(len(_EXCESSES)), 0.0
        elif not answer.is_held:
            number, gains = earlier + place + 1, _gains(answer, alpha, _EXCESSES)
            stake = 1 / np.log2(number + 1) - 1 / np.log2(number + 2)
            wealth = (wealth + stake) * gains
            # The start whose bet has won most tells when the trouble began.
            best, began = (best, began) if best >= stake else (stake, place)
            best *= gains.mean()
            if wealth.mean() >= 1 / LEVEL:
                run = [each for each in answers[began : place + 1] if not each.is_held]
                miss = Miss(verdicts=len(run), false=sum(each.is_false for each in run))
        yield miss


def _onset(by_step: list[Answer], miss: Miss, alpha: float) -> int:
    """The step up to which the verdicts were clearly nearer to the target than to the miss, or else 0."""
    halfway = (miss["false"] / miss["verdicts"] + alpha) / 2
    excess = np.cumsum([0, *(each.is_false - halfway for each in by_step[:-1])])
    return by_step[int(excess.argmin())].step if excess.min() <= -_CLEARLY_FEWER else 0


def _recent(answers: list[Answer], starts: list[int]) -> list[Answer]:
    """Those since the last of these rising steps after which there are enough."""
    answers = answers[-RECENT_VERDICTS:]
    for start in starts:
        if len(since := [each for each in answers if each.step >= start]) >= LEAST_VERDICTS:
            answers = since
    return answers


def _gains(answer: Answer, alpha: float, excess: Any) -> Any:
    """How much likelier this answer is at a share above the target than at the target."""
    return 1 + excess * (1 / max(answer.target, alpha) - 1) if answer.is_false else 1 - excess


def _is_quiet(latest: list[Answer], alpha: float) -> bool:
    """Where triage lets little through, verdicts on what it held back must do."""
    told = [each.is_false for each in latest if not each.is_held]
    return len(latest) == _QUIET_VERDICTS and 4 * len(told) <= len(latest) and sum(told) <= alpha * len(told)


def _interval(answers: Sequence[Answer], tail: float) -> tuple[float, float, float]:
    """Clopper and Pearson's, on the effective size of a weighted sample (Korn and Graubard, 1998)."""
    weights = 1 / np.array([each.chance for each in answers])
    share = float(np.average([each.is_false for each in answers], weights=weights))
    size = weights.sum() ** 2 / (weights**2).sum()
    return share, *clopper_pearson(share * size, (1 - share) * size, tail)
