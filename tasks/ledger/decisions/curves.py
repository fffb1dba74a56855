"""sFDR, power and CDAR along a stream, with the labels as they now stand."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cppcoad.stream.metrics import EVENTS, Rates, decayed_sums, events
from tasks.ledger.decisions.reading import read_decisions
from tasks.ledger.ledger import View

_NEGLIGIBLE_WEIGHT = 1e-12
_LEAST_SKIP = 1000
"""Reading fewer decisions than this costs less than one more query."""


@dataclass(frozen=True)
class Segment:
    """Consecutive decisions of one epoch. `sums` has a row for each of EVENTS and a column for each step."""

    decisions: pd.DataFrame
    sums: np.ndarray
    rates: Rates
    alpha: float
    weight: np.ndarray
    """The decayed count of all steps: the most that CDAR can be."""


def segments(
    view: View,
    columns: Sequence[str] = (),
    after: int = 0,
    sums: Sequence[float] | None = None,
    until: int | None = None,
) -> Iterator[Segment]:
    """From step `after` + 1 on, where `sums` are the decayed sums at step `after`. An epoch starts them anew."""
    epochs, names = view.state.epochs, ["step", "alarm", "label", "queried", "rows_used", *columns]
    carried = np.zeros(len(EVENTS)) if sums is None else np.array(sums)
    for frame in read_decisions(view, names, after=after, until=until):
        numbers = np.searchsorted([epoch["first_step"] for epoch in epochs], frame["step"], side="right") - 1
        for number in np.unique(numbers):
            rows, epoch, terms = frame[numbers == number], epochs[number], epochs[number]["terms"]
            if rows["step"].iloc[0] == epoch["first_step"]:
                carried = np.zeros(len(EVENTS))
            happened = events(*(rows[name].to_numpy(dtype=float) for name in names[1:5]))
            along = decayed_sums(happened, terms["delta"], carried)
            carried = along[:, -1]
            age = rows["step"].to_numpy() - epoch["first_step"] + 1
            weight = (1 - terms["delta"] ** age) / (1 - terms["delta"])
            yield Segment(rows, along, Rates.of(along, terms["eta"]), terms["alpha"], weight)


def segments_to(
    view: View, steps: Sequence[int], columns: Sequence[str], after: int, sums: Sequence[float] | None
) -> Iterator[Segment]:
    """As `segments`, but only around these rising steps. What has decayed to nothing is not read."""
    delta = max(epoch["terms"]["delta"] for epoch in view.state.epochs)
    memory = math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(delta))
    until = after
    for step in steps:
        if step - memory - until >= _LEAST_SKIP:
            yield from segments(view, columns, after, sums, until)
            after, sums = step - memory, None
        until = step
    yield from segments(view, columns, after, sums, until)
