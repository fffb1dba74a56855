"""The range of the nominal rows, and how far outside it a row lies."""

from dataclasses import dataclass

import numpy as np

from cppcoad.rows.features import Rows

OUT_OF_RANGE = 1e100
"""A row outside the range scores this times its excess: above all other rows, and in order among its like."""
_MOST_EXCESS = 1e6
_TAIL_ROWS = 10
_LEAST_DEVIATIONS = 8
_ORDINARY_SHARE = 0.005
_ORDINARY_ROWS = 5
_SPARSE_MARGIN = 100
_SAME_VALUE = 1e-7
"""A constant may come back from a 32-bit column, changed by this share."""


def margin_above(values: np.ndarray) -> np.ndarray:
    """How far above the largest of these sorted values another must lie to be far out.

    It is their span: less on the short side of a skewed column, and more in a heavy tail.

    >>> margin_above(np.arange(101.0)).item(), margin_above(np.append(np.zeros(100), 100)).item()
    (100.0, 300.0)
    """
    top, median = values[-1], values[len(values) // 2]
    this_side = np.maximum(2 * (top - median), _LEAST_DEVIATIONS * values.std(axis=0))
    return np.maximum(np.minimum(top - values[0], this_side), 3 * (top - values[-min(_TAIL_ROWS, len(values))]))


@dataclass(frozen=True)
class NominalRange:
    """`edges` and `margins` have a row for below and one for above, and a column for each numeric feature."""

    edges: np.ndarray
    margins: np.ndarray
    only_codes: np.ndarray
    """For each category column, its code if it never varied, or else -1."""

    @classmethod
    def of(cls, nominal: Rows) -> "NominalRange":
        values, codes = np.sort(nominal.numbers, axis=0), nominal.codes
        least_margin = np.clip(_SAME_VALUE * np.abs(values[0]), 1e-100, 0.5)
        margins = np.maximum([margin_above(-values[::-1]), margin_above(values)], least_margin)
        if _is_sparse(nominal.numbers, values):
            margins[:, values[0] == values[-1]] = _SPARSE_MARGIN * (1 + np.abs(values[0, values[0] == values[-1]]))
        # Codes beyond the vocabulary differ from batch to batch.
        known = codes[0] < [len(vocabulary) for vocabulary in nominal.features.vocabularies.values()]
        return cls(values[[0, -1]], margins, np.where((codes == codes[0]).all(axis=0) & known, codes[0], -1))

    def outside(self, rows: Rows) -> np.ndarray:
        """The positions of the rows that lie outside it."""
        cells = [out for out in (self._numbers_out(rows), self._codes_out(rows)) if out.any()]
        return np.flatnonzero(np.hstack(cells).any(axis=1)) if cells else np.empty(0, dtype=np.intp)

    def excess(self, rows: Rows) -> np.ndarray:
        """For each row and feature, numeric ones first: margins past the edge if more than one, or else 0."""
        below, above = self.edges[0] - rows.numbers, rows.numbers - self.edges[1]
        past = np.maximum(below / self.margins[0], above / self.margins[1]).clip(1, _MOST_EXCESS)
        return np.hstack([self._numbers_out(rows) * past, self._codes_out(rows) * _MOST_EXCESS])

    def _numbers_out(self, rows: Rows) -> np.ndarray:
        return (rows.numbers < self.edges[0] - self.margins[0]) | (rows.numbers > self.edges[1] + self.margins[1])

    def _codes_out(self, rows: Rows) -> np.ndarray:
        return (rows.codes != self.only_codes) & (self.only_codes >= 0)


@dataclass(frozen=True)
class RangeGuard:
    """Only the `training` range moves a score, since no calibration row may.

    The range of the whole `history` says whether such a row has a precedent, and so must not alarm alone.
    """

    training: NominalRange
    history: NominalRange

    def apply(self, rows: Rows, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, with rows out of range above all others; and which of those rows have a precedent."""
        precedented = np.zeros(len(rows), dtype=bool)
        if len(out := self.training.outside(rows)):
            strays, scores = rows.take(out), scores.copy()
            scores[out] = np.maximum(scores[out], OUT_OF_RANGE * self.training.excess(strays).max(axis=1))
            precedented[np.delete(out, self.history.outside(strays))] = True
        return scores, precedented & ~rows.out_of_range


def _is_sparse(numbers: np.ndarray, ordered: np.ndarray) -> bool:
    """Whether many rows are each the only one to differ in some column, as in counts of words.

    New nominal rows then change a constant column about as often (the Good–Turing estimate).
    """
    if len(numbers) <= _ORDINARY_ROWS:
        return False
    one_differs = (ordered[0] == ordered[-2]) ^ (ordered[1] == ordered[-1])
    alone = (numbers[:, one_differs] != ordered[1, one_differs]).any(axis=1).sum()
    return bool(alone > max(_ORDINARY_ROWS, _ORDINARY_SHARE * len(numbers)))
