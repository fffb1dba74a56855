"""Which verified-nominal rows may join a calibration pool."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from cppcoad.errors import InputError
from cppcoad.model.model import Model
from cppcoad.rows.contexts import POOLED


class UnfitRows(TypedDict):
    """Counts of rows that cannot calibrate, each under the first reason that applies."""

    anomalies: int
    fitted: int
    known: int


@dataclass(frozen=True)
class AdmissionRule:
    """A ledger's pool keeps raw rows with their keys. A `Detector`'s keeps only scores, and so can do less."""

    keeps_rows: bool

    def require_context(self, model: Model, asked: str, given: Collection[str], source: str) -> None:
        """A pool of rows files each under its own context. A pool of scores would file all under the one asked for."""
        if asked == POOLED or set(given) == {asked} or (self.keeps_rows and asked in given):
            return
        only = "only " if self.keeps_rows else ""
        raise InputError(f"Asked for rows of '{model.context_name(asked)}', {source} gave {only}others. Filter them.")

    def admit(
        self, model: Model, keys: np.ndarray, is_anomaly: np.ndarray | bool = False, in_pool: np.ndarray | bool = False
    ) -> tuple[np.ndarray, UnfitRows]:
        """Which rows join the pool, and how many are unfit.

        Without the rows, a key that recurs may be a new row with old values, so none is dropped for it.
        """
        anomalous = np.broadcast_to(is_anomaly, len(keys))
        fitted = ~anomalous & model.learnt_from(keys)
        known = ~anomalous & ~fitted & in_pool
        unfit = UnfitRows(anomalies=int(anomalous.sum()), fitted=int(fitted.sum()), known=int(known.sum()))
        return ~(anomalous | fitted | known if self.keeps_rows else anomalous), unfit


POOL_OF_ROWS = AdmissionRule(keeps_rows=True)
POOL_OF_SCORES = AdmissionRule(keeps_rows=False)
