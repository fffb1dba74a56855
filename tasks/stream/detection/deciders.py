"""What decides a chunk, and the decider of tables, whose rows are compared with the calibration pool."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Protocol, cast

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.model.explain import Reason
from cppcoad.model.model import Model, Scored
from cppcoad.rows.contexts import POOLED, Contexts
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.pool import Pool
from tasks.ledger.ledger import Writer
from tasks.ledger.records.stream import BatchSummary, ChunkMethod, ChunkStart, StoredPolicy
from tasks.models.pool.ingestor import CalibrationIngestor
from tasks.models.pool.store import LiveStore
from tasks.stream.detection import drift
from tasks.stream.detection.chunks import Chunk
from tasks.stream.detection.filling import GapFiller, explain_inputs

Score = Callable[[Model, pd.DataFrame, bool], Scored]
_CHECKPOINT_STEPS = 10_000


@dataclass(frozen=True)
class DecidedChunk:
    decisions: Decisions
    contexts: Contexts
    inputs: pd.DataFrame
    """What the ledger keeps of the rows."""
    drifting: np.ndarray
    explain: Callable[[np.ndarray], list[list[Reason]]]
    method: ChunkMethod


class Decider(Protocol):
    """Serves one batch, and moves the stream's state on."""

    method: str
    guarantee: str
    explained: int
    """How many alarms of a batch, and as many incidents, get their reasons stored."""

    def decide(self, chunk: Chunk, summary: BatchSummary) -> DecidedChunk: ...

    def knows(self, context: str) -> bool: ...

    def finish(self) -> None:
        """Write what has not been written yet. The batch's record comes next."""


class TableDecider:
    explained = 300
    """`audit show --explain` works out any other's."""

    def __init__(self, settings: Settings, writer: Writer, ingestor: CalibrationIngestor, score: Score) -> None:
        self.settings, self.writer, self.score, self.policy = settings, writer, score, settings.policy()
        self.method, self.guarantee = self.policy.method, ingestor.version.guarantee(self.policy)
        self.model, self.signature = ingestor.version.table_model, ingestor.version.inputs.signature
        self.store, self.filler = LiveStore(writer, ingestor), GapFiller(writer, ingestor.version)
        self.pool = Pool(self.store, writer.state.pool_cursors.get(self.signature))

    def decide(self, chunk: Chunk, summary: BatchSummary) -> DecidedChunk:
        model, state, policy, frame = self.model, self.writer.state, self.policy, chunk.table.frame
        per_context, degraded = policy.method_spec.per_context, chunk.degradation.rows if chunk.degradation else None
        if chunk.degradation:
            frame = self.filler.inputs(frame, chunk.degradation)
        scored = chunk.scored or self.score(model, frame, per_context)
        # BH's state lists a window of p-values, too much to keep with every small batch.
        at_checkpoint = -state.step % _CHECKPOINT_STEPS < len(frame)
        rule = state.threshold_state if at_checkpoint or not policy.is_bh else None
        before: ChunkStart = {"rule": rule, "cursors": dict(self.pool.cursors) if policy.mode == "fresh" else {}}
        start = StreamState(state.step, state.threshold_state)
        decided, after = decide(model, policy, scored, self.pool, start, degraded)
        state.step, state.threshold_state = after.step, after.threshold_state
        drifting, began = drift.watch(self.settings, state, self.store, scored, decided.step, degraded)
        summary["drift"] += began
        self._note_spent(decided, scored.contexts)
        keys = scored.contexts.row_keys() if per_context else np.full(len(frame), POOLED)
        method: ChunkMethod = {
            "policy": cast(StoredPolicy, asdict(policy) | {"size": policy.calibration_size}),
            "before": before,
            "window_ends": self.store.window_ends,
            "uncalibrated": sorted(set(keys[~decided.calibrated].tolist())),
        }
        return DecidedChunk(decided, scored.contexts, frame, drifting, partial(self._explain, frame), method)

    def knows(self, context: str) -> bool:
        return context in self.model.context_models or self.store.serves(context)

    def finish(self) -> None:
        self.store.ingestor.commit(self.writer)

    def _explain(self, inputs: pd.DataFrame, rows: np.ndarray) -> list[list[Reason]]:
        return explain_inputs(self.model, inputs.iloc[rows], self.policy.method_spec.per_context)

    def _note_spent(self, decided: Decisions, contexts: Contexts) -> None:
        state = self.writer.state
        if self.policy.mode == "fresh":
            state.fresh_steps += len(decided.step)
            for key, rows in contexts.groups().items():
                if spent := int(decided.rows_used[rows].sum()):
                    pool_key = key if self.policy.method_spec.per_context else POOLED
                    state.fresh_spent[pool_key] = state.fresh_spent.get(pool_key, 0) + spent
        # A row that served in a window is no longer fresh, should the mode change.
        cursors = self.pool.cursors
        cursors |= {key: max(end, cursors.get(key, 0)) for key, end in self.store.window_ends.items()}
        state.pool_cursors[self.signature] = cursors
