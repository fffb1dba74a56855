"""Scoring a large chunk on a Dask cluster. Scores need no order; only the threshold rule is sequential."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.model.model import Model, Scored
from tasks.base.execution.executor import connect

if TYPE_CHECKING:
    from tasks.base.execution.cluster import Cluster

_MOST_LOCAL_ROWS = 12_500
_LEAST_ROWS_A_CALL = 2000


class ClusterScorer:
    """Reaches `dask.address` only once a chunk is large enough, and leaves it when `stack` closes."""

    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._settings, self._stack = settings, stack

    def __call__(self, model: Model, frame: pd.DataFrame, per_context: bool) -> Scored:
        if self._settings.dask.address is None or len(frame) <= _MOST_LOCAL_ROWS:
            return model.score(frame, per_context)
        cluster = self._cluster
        rows = max(_LEAST_ROWS_A_CALL, -(-len(frame) // max(2, cluster.threads)))

        def score_from(start: int) -> Scored:
            return cluster.run(Model.score, model, frame.iloc[start : start + rows], per_context, shared=[model])

        starts = range(0, len(frame), rows)
        # Not a `with` block, whose end would keep Ctrl-C waiting for the cluster.
        waiting = ThreadPoolExecutor(len(starts))
        try:
            scored = list(waiting.map(score_from, starts))
        finally:
            waiting.shutdown(wait=False)
        precedented = np.concatenate([piece.precedented for piece in scored]) if model.guards else None
        return Scored(model.contexts(frame), np.concatenate([piece.scores for piece in scored]), precedented)

    @cached_property
    def _cluster(self) -> "Cluster":
        return self._stack.enter_context(closing(connect(self._settings)))
