"""The decider of tables, whose rows are compared with the calibration pool."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.model.model import Model
from cppcoad.model.split import MOST_CONTEXTS
from cppcoad.reasons import Reason
from cppcoad.review.holding import traits_of_table
from cppcoad.rows.contexts import POOLED, Contexts
from cppcoad.scoring.adapters import SHIPPED
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.pool import Pool
from data_checks.missingness.suite import check_rows
from data_checks.reading.table import Table
from tasks.ledger.ledger import Writer
from tasks.ledger.records.stream import BatchSummary, ChunkMethod, ChunkStart, StoredPolicy
from tasks.models.deciding import Chunk, DecidedChunk, InvalidBatchError, Score
from tasks.models.tables import drift
from tasks.models.tables.degradation import GapFiller, explain_inputs, find_degradation
from tasks.models.tables.ingestor import CalibrationIngestor
from tasks.models.tables.pool import LiveStore
from tasks.models.tables.version import TableVersion

_CHECKPOINT_STEPS = 10_000


class TableDecider:
    explained = 300
    """`audit show --explain` works out any other's."""

    def __init__(self, settings: Settings, version: TableVersion, score: Score) -> None:
        self.settings, self.version, self.score, self.policy = settings, version, score, settings.policy()
        self.method, self.guarantee = self.policy.method, version.guarantee(self.policy)
        self.model, self.signature = version.model, version.inputs.signature
        self.needed_columns, self.ingestor = version.inputs.scored_columns, CalibrationIngestor(settings, version)

    def begin(self, writer: Writer) -> None:
        self.writer, self.store, self.filler = writer, LiveStore(writer, self.ingestor), GapFiller(writer, self.version)
        self.pool = Pool(self.store, writer.state.pool_cursors.get(self.signature))

    def arrange(self, tables: Iterator[Table]) -> Iterator[Table]:
        return tables

    def prepare(self, number: int, table: Table, level: float) -> Chunk:
        model, features, frame = self.model, self.model.features, table.frame
        contexts = model.contexts(frame)
        if (unseen := len(set(contexts.keys) - set(model.context_models))) > MOST_CONTEXTS:
            raise InvalidBatchError(
                f"Column '{model.context_spec.column}' holds {unseen:,} contexts that training never saw, and the "
                f"limit is {MOST_CONTEXTS:,}. Check that the columns are not shifted."
            )
        names, known = pd.Categorical.from_codes(contexts.codes, contexts.names), self.version.notes["missing"]
        # The label stays out of it, since it must not change whether a row is decided.
        checks = check_rows(frame, features.impute(frame), features.kinds, names, reference=known, level=level)
        degradation = find_degradation(self.settings, table, checks, self.version)
        # A degraded chunk is scored only once its gaps are filled.
        if degradation or self.settings.dask.address is not None or not _scores_in_any_thread(model):
            return Chunk(number, table, checks, degradation)
        return Chunk(number, table, checks, scored=model.score(frame, self.policy.method_spec.per_context))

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
        traits = traits_of_table(frame, model.features, decided, scored.contexts)
        return DecidedChunk(decided, scored.contexts, frame, drifting, partial(self._explain, frame), method, traits)

    def knows(self, context: str) -> bool:
        return context in self.model.context_models or self.store.serves(context)

    def finish(self) -> None:
        self.ingestor.commit(self.writer)

    def abandon(self, writer: Writer) -> None:
        self.ingestor.commit(writer)

    def acknowledge(self) -> None:
        self.ingestor.acknowledge()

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


def _scores_in_any_thread(model: Model) -> bool:
    """A user's scorer may hold a connection, or state that two threads must not share."""
    return all(
        type(each.scorer) in SHIPPED.values() for each in model.context_models.values() if each.scorer is not None
    )
