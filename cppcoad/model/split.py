"""A history's rows, shared out by role and by context."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.rows.contexts import EVERYTHING, POOLED, Contexts, ContextSpec
from cppcoad.rows.features import Features, Rows
from cppcoad.rows.roles import Role
from cppcoad.rows.tables import require_columns

MOST_CONTEXTS = 1000
LEAST_TWIN_ROWS = 5


@dataclass(frozen=True)
class ContextRows:
    """The rows that one context's scorer and twin learn from."""

    key: str
    name: str
    rows: int
    score_rows: Rows
    is_anomaly: np.ndarray
    twin_rows: Rows
    contexts: Contexts
    """Those of `score_rows`."""


@dataclass(frozen=True)
class Split:
    context_spec: ContextSpec
    rows: Rows
    contexts: Contexts
    is_anomaly: np.ndarray
    roles: np.ndarray
    keys: np.ndarray
    twin_role: Role = Role.TWIN

    def nominal(self, role: Role) -> np.ndarray:
        return np.flatnonzero((self.roles == role) & ~self.is_anomaly)

    def holdout(self, limit: int | None) -> np.ndarray:
        """The positions of the nominal holdout rows; with a limit, of that many of each context's last."""
        held = self.nominal(Role.HOLDOUT)
        if limit is None:
            return held
        newest = (held[rows[-limit:]] for rows in self.contexts.take(held).groups().values())
        return np.sort(np.concatenate([held[:0], *newest]))

    def by_context(self) -> list[ContextRows]:
        """The rows of all contexts pooled, then those of each."""
        names = dict(zip(self.contexts.keys, self.contexts.names, strict=True)) | {POOLED: EVERYTHING}
        groups = {POOLED: np.arange(len(self.rows))} | dict(sorted(self.contexts.groups().items()))
        usable = ~self.rows.out_of_range
        for_score = usable & (self.roles == Role.SCORE)
        for_twin = usable & (self.roles == self.twin_role) & ~self.is_anomaly
        by_context = []
        for key, positions in groups.items():
            score, twin = positions[for_score[positions]], positions[for_twin[positions]]
            if len(twin) < LEAST_TWIN_ROWS:
                twin = np.flatnonzero(for_twin)
            learnt = self.rows.take(score), self.is_anomaly[score], self.rows.take(twin), self.contexts.take(score)
            by_context.append(ContextRows(key, names[key], len(positions), *learnt))
        return by_context


def split_history(
    frame: pd.DataFrame,
    kinds: Mapping[str, Kind],
    context_spec: ContextSpec,
    is_anomaly: np.ndarray,
    roles: np.ndarray,
    keys: np.ndarray,
    split: str = "paper",
) -> Split:
    if not kinds:
        raise InputError("There is no feature to learn from. Give at least one column besides the context.")
    require_columns(frame, list(kinds))
    nominal = np.bincount(roles[~is_anomaly], minlength=len(Role))
    twin_role = Role.TWIN if split == "paper" else Role.SCORE
    if nominal[Role.SCORE] < LEAST_TWIN_ROWS or nominal[twin_role] < 2:
        raise InputError(
            f"The history has {nominal.sum()} nominal rows, too few to split among scorer, twin and "
            "calibration. Give at least 50, and better 1,200 for each context."
        )
    contexts = context_spec.assign(frame)
    if len(contexts.keys) > MOST_CONTEXTS:
        raise InputError(
            f"Column '{context_spec.column}' has {len(contexts.keys):,} values, and the most contexts is "
            f"{MOST_CONTEXTS:,}. Choose a coarser column, or cut a numeric one into bins."
        )
    scoring = roles == Role.SCORE
    features = Features.fit(frame[scoring], kinds, is_anomaly[scoring])
    return Split(context_spec, features.prepare(frame), contexts, is_anomaly, roles, keys, twin_role)
