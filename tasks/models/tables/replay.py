"""Deciding the chunks of a table again, from the pool as it stood."""

import numpy as np
import pandas as pd

from cppcoad.review.holding import traits_of_table
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import Pool, PoolScores
from cppcoad.thresholds.protocol import ThresholdState
from tasks.ledger.decisions.annotations import degraded_rows
from tasks.ledger.ledger import View
from tasks.ledger.pool import withdrawn_positions
from tasks.ledger.records.chain import CHUNK, Record
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.deciding import Replayed
from tasks.models.protocol import Loader
from tasks.models.tables.pool import LedgerStore


class _ReplayStore:
    """The pool as a chunk's record says that it stood. It never calls a source."""

    def __init__(self, stored: LedgerStore, chunk: ChunkRecord) -> None:
        self._stored, self._chunk = stored, chunk

    def serves(self, key: str) -> bool:
        return key not in self._chunk["uncalibrated"]

    def newest(self, key: str, count: int) -> PoolScores:
        return self._stored.before(key, self._chunk["window_ends"].get(key, 0), count)

    def starting_at(self, key: str, position: int, count: int) -> PoolScores:
        return self._stored.starting_at(key, position, count)

    def request_rows(self, key: str, count: int) -> bool:
        return False


class TableReplay:
    def __init__(self, view: View, load: Loader) -> None:
        self._view, self._load = view, load
        self._rule: ThresholdState | None = None
        self._store: LedgerStore | None = None

    def lead(self, earlier: list[Record[object]], chunk: Record[ChunkRecord]) -> None:
        """From the last record that gives the threshold rule's state."""
        if earlier and CHUNK.matches(earlier[-1]) and chunk.body["before"]["rule"] is not None:
            earlier.clear()
        earlier.append(chunk)

    def can_run(self, chunk: ChunkRecord) -> bool:
        return self._rule is not None or chunk["before"]["rule"] is not None or not self._view.archive.last_dropped

    def decide(self, chunk: Record[ChunkRecord], inputs: pd.DataFrame, times: np.ndarray) -> Replayed:
        body, withdrawn = chunk.body, withdrawn_positions(self._view, chunk.seq)
        if self._store is None or self._store.version.number != body["model_version"]:
            self._store = LedgerStore(self._view, self._load(body["model_version"]), withdrawn)
        elif self._store.withdrawn != withdrawn:
            self._store = LedgerStore(self._view, self._store.version, withdrawn)
        version, policy = self._store.version, Policy(**body["policy"])
        scored = version.model.score(inputs, policy.method_spec.per_context)
        pool = Pool(_ReplayStore(self._store, body), body["before"]["cursors"])
        state = StreamState(
            body["first_step"] - 1, (body["before"]["rule"] or {}) if self._rule is None else self._rule
        )
        decided, after = decide(version.model, policy, scored, pool, state, degraded_rows(inputs))
        self._rule = after.threshold_state
        traits = traits_of_table(inputs, version.model.features, decided, scored.contexts)
        return Replayed(decided, scored.contexts, version.guarantee(policy), traits)

    def reset(self, new_epoch: bool = False) -> None:
        self._rule = {} if new_epoch else None

    def pasts_at(self, seq: int) -> dict[tuple[str, str], bytes]:
        return {}
