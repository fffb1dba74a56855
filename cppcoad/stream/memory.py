"""A stream of a table that lives in memory, for `Detector`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cppcoad.model.bundle import Bundle, dump_bundle
from cppcoad.model.explain import explain
from cppcoad.model.model import Model, Scored
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import POOLED, Contexts
from cppcoad.rows.tables import require_columns
from cppcoad.stream.admission import POOL_OF_SCORES
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.incidents import Explain
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore, Pool, ask_source
from cppcoad.stream.summary import summarise_contexts

Source = Callable[..., pd.DataFrame]
_EXPLAINED_PEAKS = 300


class TableStream:
    """It takes the rows' times, and has no use for them, so that it can stand in for a `SeriesStream`."""

    def __init__(self, model: Model, policy: Policy, source: Source | None) -> None:
        self.model, self.policy, self.guarantee, self._source = model, policy, policy.guarantee, source
        self.state, self.store, self._cursors = StreamState(), MemoryStore(), dict[str, int]()
        self._per_context = policy.method_spec.per_context
        if source is not None:
            self.store = MemoryStore(self._supply, frozenset(model.context_models), policy.rows_from_source)

    @classmethod
    def restore(cls, bundle: Bundle, policy: Policy, source: Source | None) -> "TableStream":
        stream, notes = cls(bundle.model, policy, source), bundle.notes["detector"]
        stream.state, stream._cursors = StreamState(notes["state"]["step"], notes["state"]["rule"]), notes["cursors"]
        for index, (key, received) in enumerate(notes["received"].items()):
            scores = bundle.arrays[str(index)]
            stream.store.received[key] = received - len(scores)
            stream.store.add(key, scores)
        return stream

    @property
    def step(self) -> int:
        return self.state.step

    def dump(self, notes: dict[str, Any]) -> bytes:
        state = {"step": self.state.step, "rule": self.state.threshold_state}
        own = {"state": state, "cursors": self._cursors, "received": self.store.received}
        pools = {str(index): self.store.pools[key][1] for index, key in enumerate(self.store.received)}
        return dump_bundle(Bundle(self.model, {"detector": notes | own}, pools))

    def score(self, frame: pd.DataFrame) -> Scored:
        return self.model.score(frame, self._per_context)

    def decide(self, frame: pd.DataFrame, times: np.ndarray) -> tuple[Decisions, Contexts, Explain]:
        scored, pool = self.score(frame), Pool(self.store, self._cursors)
        decisions, self.state = decide(self.model, self.policy, scored, pool, self.state)
        self._cursors = pool.cursors
        for key, position in self._cursors.items():
            self.store.forget(key, position)
        return decisions, scored.contexts, lambda at: self.explain(frame.iloc[at[:_EXPLAINED_PEAKS]], times)

    def explain(self, frame: pd.DataFrame, times: np.ndarray, top: int = 3) -> list[list[Reason]]:
        return explain(self.model, frame, self._per_context, top)

    def summary(self) -> pd.DataFrame:
        available = {key: len(positions) for key, (positions, _) in self.store.pools.items()}
        return pd.DataFrame(summarise_contexts(self.model, self.policy, available, self._source is not None))

    def add_to_pool(self, scored: Scored) -> None:
        groups = scored.contexts.groups() if self._per_context else {POOLED: slice(None)}
        for key, positions in groups.items():
            self.store.add(key, scored.scores[positions])
            if self.policy.mode == "reuse":
                self.store.forget(key, self.store.received.get(key, 0) - self.policy.calibration_size)

    def _supply(self, key: str, count: int, received: int) -> np.ndarray:
        assert self._source is not None
        model = self.model
        rows = ask_source(self._source, model.context_name(key), count, received)
        if rows.empty:
            return np.empty(0)
        if key != POOLED and model.context_spec.column in rows and not self._all_spelt_as(key, rows):
            POOL_OF_SCORES.require_context(model, key, model.contexts(rows).groups(), "the calibration source")
        require_columns(rows, list(model.features.kinds), "The calibration source's rows")
        return model.score_as(key, model.features.prepare(rows))

    def _all_spelt_as(self, key: str, rows: pd.DataFrame) -> bool:
        """The usual case, which is much quicker to see than each row's context."""
        spec, name = self.model.context_spec, self.model.context_name(key)
        return not spec.bins and all(isinstance(cell, str) and cell == name for cell in rows[spec.column].tolist())
