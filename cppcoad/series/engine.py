"""From the rows of series to decisions. The library, detection, replay, the backtest and the gate all judge here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Literal, NamedTuple

import numpy as np

from cppcoad.reasons import Reason
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.past import Pasts
from cppcoad.stream.changes import Changes
from cppcoad.stream.engine import Decisions

MOST_REASONS = 3
PATTERNS: tuple[Literal["none", "day", "week"], ...] = ("none", "day", "week")


@dataclass(frozen=True)
class Bands:
    """For each row and feature: what was usual when the row came, and by which pattern."""

    low: np.ndarray
    high: np.ndarray
    patterns: np.ndarray
    values: np.ndarray | None = None
    """What was judged, where that may differ from what came."""
    is_rate: np.ndarray | None = None


class Verdict(NamedTuple):
    """On an entity, by its key, at a time. A label of None takes a verdict back."""

    entity: str
    time: int
    label: int | None


@dataclass(frozen=True)
class Judgement:
    scores: np.ndarray
    """NaN where no series of the row could be judged."""
    bars: np.ndarray
    late: np.ndarray
    """Rows without a time, or with an earlier one than their track has had."""
    bands: Bands | None
    reasons: dict[int, list[Reason]] = field(default_factory=dict)
    """Those of every alarm, by its position."""
    misdated: np.ndarray | None = None
    """Late rows whose time cannot be right. They are not judged."""
    past_limit: np.ndarray | None = None
    changes: Changes | None = None
    turned_away: int = 0
    """How many of the rows were not judged, since their entities found no room."""

    def spread(self, is_judged: np.ndarray) -> "Judgement":
        """As that of more rows, of which it has only the marked ones."""
        at = np.flatnonzero(is_judged).tolist()

        def wide(own: Any, other: float) -> Any:
            every = np.full((len(is_judged), *own.shape[1:]), other, own.dtype)
            every[at] = own
            return every

        assert self.changes is not None
        bands = self.bands and Bands(
            *(wide(own, np.nan if own.dtype == float else 0) for own in vars(self.bands).values())
        )
        return Judgement(
            wide(self.scores, np.nan),
            wide(self.bars, self.bars[0] if at else 1.0),
            wide(self.late, False),
            bands,
            {at[row]: reasons for row, reasons in self.reasons.items()},
            wide(self.misdated, False),
            wide(self.past_limit, False),
            self.changes._replace(metrics=[each._replace(row=at[each.row]) for each in self.changes.metrics]),
            len(is_judged) - len(at),
        )

    def decisions(self, first_step: int) -> Decisions:
        """`z` is no p-value here. It only keeps the rule that a row alarms if z is at most its threshold."""
        count, judged, scores = len(self.scores), ~np.isnan(self.scores), np.nan_to_num(self.scores)
        return Decisions(
            step=np.arange(first_step, first_step + count),
            score=scores,
            q=np.full(count, np.nan),
            queried=np.zeros(count, dtype=bool),
            rows_used=np.zeros(count, dtype=np.int64),
            pool_start=np.full(count, -1),
            p=np.full(count, np.nan),
            z=1 / (1 + scores),
            threshold=1 / (1 + self.bars),
            alarm=reaches_bar(scores, self.bars),
            calibrated=judged,
            covered=judged & ~self.late,
            misdated=self.misdated,
            past_limit=self.past_limit,
            changes=self.changes,
        )


def judge(model: SeriesModel, pasts: Pasts, rows: SeriesRows, with_bands: bool = False) -> Judgement:
    """Each row is judged by its entity's past, by the model's algorithm, and then joins that past."""
    return import_module(model.algorithm.module).judge(model, pasts, rows, with_bands)


def take_verdicts(model: SeriesModel, pasts: Pasts, verdicts: Sequence[Verdict]) -> None:
    """For algorithm 2 and later. They say whether what recurs at their time of the clock may become the pattern."""
    import_module(model.algorithm.module).take_verdicts(model, pasts, verdicts)


def with_peers(model: SeriesModel, pasts: Pasts) -> SeriesModel:
    """The model with what new entities may borrow from these pasts."""
    if model.algorithm.version == 1:
        return model
    return replace(model, peers=import_module(model.algorithm.module).choose_peers(pasts))


def explain_rows(model: SeriesModel, rows: SeriesRows, judged: Judgement, positions: np.ndarray) -> list[list[Reason]]:
    """An alarm has its own reasons. For any other row they are the values that lie outside their usual band."""
    known = judged.reasons
    return [
        known[row] if row in known else _outside_bands(model, rows, judged.bands, row) for row in positions.tolist()
    ]


def reaches_bar(scores: np.ndarray, bars: np.ndarray) -> np.ndarray:
    return 1 / (1 + scores) <= 1 / (1 + bars)


def _outside_bands(model: SeriesModel, rows: SeriesRows, bands: Bands | None, row: int) -> list[Reason]:
    assert bands is not None
    rows = rows if bands.values is None else replace(rows, numbers=bands.values)
    values, low, high = rows.numbers[row], bands.low[row], bands.high[row]
    with np.errstate(all="ignore"):
        beyond = np.maximum(low - values, values - high) / (high - low)
    drivers = [j for j in np.argsort(-beyond, kind="stable")[:MOST_REASONS].tolist() if beyond[j] > 0]
    reasons = [as_reason(model, rows, row, j, [float(low[j]), float(high[j])], bands.patterns[row, j]) for j in drivers]
    for j, reason in zip(drivers, reasons, strict=True):
        if bands.is_rate is not None and bands.is_rate[row, j]:
            reason["rate"] = True
    return reasons


def as_reason(model: SeriesModel, rows: SeriesRows, row: int, j: int, usual: list[float], pattern: int) -> Reason:
    name = model.series_name(model.features.numeric[j], rows.metrics.names[rows.metrics.codes[row]])
    value = float(rows.numbers[row, j])
    # JSON has no infinity.
    shown = value if np.isfinite(value) else str(value)
    return {"feature": name, "value": shown, "usual": usual, "pattern": PATTERNS[pattern]}
