"""The chart of the false share along a stream, as the sample's verdicts show it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cppcoad.review.false_share import estimate
from cppcoad.review.sample import Answer
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import TRIAGE
from tasks.ledger.triage import read_sample
from tasks.report.axes import linear_axis, step_axis
from tasks.report.canvas import Canvas

_LEAST_VERDICTS, _MOST_STRETCHES = 20, 40


def draw_false_share(view: View, target: float | None) -> Canvas | None:
    """None without a sample. The stream is cut into stretches with a like number of verdicts."""
    if not (answers := sorted(read_sample(view, whole=True).sample.answers())):
        return None
    holds = {record.body["since_step"]: bool(record.body["fit"]) for record in view.records(TRIAGE)}
    periods = list(pairwise([1, *holds, view.state.step + 1]))
    size = max(_LEAST_VERDICTS, len(answers) // _MOST_STRETCHES)
    told = _stretches([each for each in answers if not each.is_held], periods, size)
    raised = _stretches(answers, [period for period in periods if holds.get(period[0])], 2 * size)
    canvas = Canvas(
        step_axis(view.state.step),
        linear_axis(max(told[:, 4].max(initial=0), raised[:, 2].max(initial=0), target or 0)),
        told[:, 0],
    )
    for place, (first, end) in enumerate(period for period in periods if holds.get(period[0])):
        canvas.span(first, end, "grey", "triage at work" * (not place))
    canvas.ribbon(told[:, 3], told[:, 4], told[:, 1], "blue", "95% interval")
    canvas.trace(told[:, 2], np.zeros(len(told)), "blue", "of what people were told")
    canvas.positions = raised[:, 0]
    canvas.trace(raised[:, 2], raised[:, 1], "red", "without triage")
    if target is not None:
        canvas.positions = np.array([1])
        canvas.line(np.array([target]), "ink", "target", "dashes")
    return canvas


def _stretches(answers: Sequence[Answer], periods: Sequence[tuple[int, int]], size: int) -> np.ndarray:
    """Two rows for each, at its ends: the step, the period's number, and the share with its low and high."""
    rows = []
    for number, (first, end) in enumerate(periods):
        own = [each for each in answers if first <= each.step < end]
        for places in np.array_split(np.arange(len(own)), max(1, len(own) // size)) if own else ():
            share = estimate([own[place] for place in places])
            ends = share["first_step"], share["last_step"]
            rows += [(step, number, share["share"], share["low"], share["high"]) for step in ends]
    return np.array(rows, dtype=float).reshape(-1, 5)
