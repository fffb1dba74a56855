"""Calling a scorer safely, and refusing one that would void the guarantee."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cppcoad.errors import CppcoadError, InputError
from cppcoad.rows.features import Rows
from cppcoad.scoring.protocols import Scorer

TOP_SCORE = 1e300
"""The score of a row beyond the fences. It is finite so that JSON and spreadsheets can hold it."""


@contextmanager
def wrap_user_errors(what: str) -> Iterator[None]:
    """Report a failure in the user's own code as theirs to mend."""
    try:
        yield
    except (CppcoadError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what} failed with {type(error).__name__}: {error}. Mend or replace it.") from error


def score_rows(scorer: Scorer, rows: Rows) -> np.ndarray:
    if not len(rows):
        return np.empty(0)
    with wrap_user_errors("The scorer"):
        scores = np.asarray(scorer.anomaly_score(rows), dtype=float).ravel()
    if len(scores) != len(rows):
        raise InputError(f"The scorer gave {len(scores)} numbers for {len(rows)} rows. It must give one a row.")
    scores = np.where(rows.out_of_range, TOP_SCORE, scores.clip(-TOP_SCORE, TOP_SCORE))
    if np.isnan(scores).any():
        raise InputError("The scorer gave NaN for a row. It must give every row a number.")
    return scores + 0.0  # No -0.0, which a database would hand back as 0.0.


def without_last_bits(scores: np.ndarray) -> np.ndarray:
    """Matrix products differ in their last bits with the size of the batch, which would break ties."""
    mantissa, exponent = np.frexp(scores)
    return np.ldexp(np.round(mantissa * 2.0**32), exponent - 32)


def require_row_by_row(scorer: Scorer, rows: Rows) -> None:
    """Calibration rows and stream rows are scored in different batches, so a batch must not matter."""
    sample = rows.take(np.flatnonzero(~rows.out_of_range)[:128])
    together = score_rows(scorer, sample)
    order = np.argsort(together)
    tolerance = 1e-6 * np.abs(together).max(initial=0.0, where=np.abs(together) < TOP_SCORE)
    for subset in (order[::-1], order[: len(order) // 2], order[len(order) // 2 :], order[:1], order[-1:]):
        if not np.allclose(score_rows(scorer, sample.take(subset)), together[subset], 1e-5, tolerance):
            raise InputError(
                "The scorer gives a row a different score in a different batch, so its p-values would be "
                "invalid. Use one that scores each row by itself and draws no random numbers while scoring."
            )
