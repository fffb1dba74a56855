"""Imputation from nearest neighbours, for gaps that calibration never saw."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cppcoad.rows.features import Features, Rows

_NEIGHBOURS = 11
_ROWS_A_PIECE = 2000


def fill_from_neighbours(features: Features, frame: pd.DataFrame, nominal: Rows) -> Iterator[tuple[str, pd.Series]]:
    """For each feature, better values for those gaps where the imputer's own is unlike the row's neighbours'.

    The imputer has one value for all rows. Where contexts run at different levels, or columns move together, that
    value is itself an anomaly, and a dead sensor would make most rows alarm.
    """
    names = [*features.numeric, *features.vocabularies]
    gaps = frame[names].isna().to_numpy()
    nearest = _nearest(features.prepare(frame), gaps, nominal)
    for at in np.flatnonzero(gaps.any(axis=0)):
        rows = np.flatnonzero(gaps[:, at])
        if (category := at - len(features.numeric)) < 0:
            theirs = np.sort(nominal.numbers[nearest[rows], at], axis=1)
            unlike = (features.fills[at] < theirs[:, 0]) | (features.fills[at] > theirs[:, -1])
            values = theirs[:, theirs.shape[1] // 2]
        else:
            theirs = np.sort(nominal.codes[nearest[rows], category], axis=1)
            unlike = theirs[:, 0] > 0  # The imputer's category has the code 0.
            values = np.array(nominal.texts[category], dtype=object)[theirs[:, theirs.shape[1] // 2]]
        yield names[at], pd.Series(values[unlike], frame.index[rows[unlike]])


def _nearest(rows: Rows, gaps: np.ndarray, nominal: Rows) -> np.ndarray:
    """The positions of each row's neighbours, by the standardised values that it has."""
    widths = [1] * len(rows.features.numeric) + [len(known) for known in rows.features.vocabularies.values()]
    centre, spread = nominal.matrix.mean(axis=0), nominal.matrix.std(axis=0)
    spread[np.ptp(nominal.matrix, axis=0) == 0] = np.inf
    theirs, count = ((nominal.matrix - centre) / spread).T, min(_NEIGHBOURS, len(nominal))
    nearest = np.empty((len(rows), count), dtype=np.intp)
    for start in range(0, len(rows), _ROWS_A_PIECE):
        piece = slice(start, start + _ROWS_A_PIECE)
        seen = np.repeat(~gaps[piece], widths, axis=1)
        own = seen * (rows.matrix[piece] - centre) / spread
        # Rounded, so that the last bits of a product, which depend on the batch's size, break no tie.
        distances = (seen @ np.square(theirs) - 2 * own @ theirs).round(6)
        nearest[piece] = np.argpartition(distances, count - 1, axis=1)[:, :count]
    return nearest
