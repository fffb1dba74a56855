"""The ledger's pool, scored by one model version, as the engine reads it."""

from collections.abc import Sequence

import numpy as np

from cppcoad.rows.contexts import POOLED
from cppcoad.stream.pool import PoolScores
from tasks.ledger.ledger import View
from tasks.ledger.pool import PoolRow, as_frame, context_rows_before, context_rows_from, withdrawn_positions
from tasks.models.tables.ingestor import CalibrationIngestor
from tasks.models.tables.version import TableVersion


class LedgerStore:
    """The rows in the ledger. Any that are withdrawn, or that this version learnt from or trimmed, are passed over."""

    def __init__(self, view: View, version: TableVersion, withdrawn: frozenset[int]) -> None:
        self.withdrawn = withdrawn
        self.view, self.version, self._signature = view, version, version.inputs.signature
        self._windows: dict[str, tuple[tuple[int, int], PoolScores]] = {}

    def before(self, key: str, end: int, count: int) -> PoolScores:
        """The last `count` rows at positions below `end`."""
        if key not in self._windows or self._windows[key][0] != (end, count):
            rows, below = list[PoolRow](), end
            while len(rows) < count and (
                page := context_rows_before(self.view, self._signature, key, below, count - len(rows))
            ):
                rows, below = self._usable(page) + rows, page[0].position
            self._windows[key] = (end, count), self._scored(key, rows)
        return self._windows[key][1]

    def starting_at(self, key: str, position: int, count: int) -> PoolScores:
        rows: list[PoolRow] = []
        while len(rows) < count and (
            page := context_rows_from(self.view, self._signature, key, position, count - len(rows))
        ):
            rows, position = rows + self._usable(page), page[-1].position + 1
        return self._scored(key, rows)

    def _usable(self, rows: list[PoolRow]) -> list[PoolRow]:
        passed = self.version.excludes(np.array([row.row_key for row in rows], dtype=np.int64))
        return [
            row for row, unfit in zip(rows, passed, strict=True) if not unfit and row.position not in self.withdrawn
        ]

    def _scored(self, key: str, rows: Sequence[PoolRow]) -> PoolScores:
        positions, model = np.array([row.position for row in rows], dtype=np.int64), self.version.model
        if not rows:
            return positions, np.empty(0)
        return positions, model.score_as(key, model.features.prepare(as_frame(rows, self.version.inputs)))


class LiveStore(LedgerStore):
    """The ledger's rows, then those that the source delivers during this batch."""

    def __init__(self, view: View, ingestor: CalibrationIngestor) -> None:
        super().__init__(view, ingestor.version, withdrawn_positions(view))
        self.ingestor = ingestor
        self.window_ends: dict[str, int] = {}
        """For each window handed out, the position after its last row."""
        self._drained: set[str] = set()

    def serves(self, key: str) -> bool:
        supplied = self.ingestor.source is not None and key in self.version.model.context_models
        # Rows that came during this batch do not count, or its size would change its decisions.
        return supplied or key in self.view.state.pool_counts.get(self._signature, {})

    def newest(self, key: str, count: int) -> PoolScores:
        # A source that fills on demand never runs out, so it only fills the window. Any other is emptied.
        on_demand = self.ingestor.source is not None and self.ingestor.source.fills_on_demand
        while key not in self._drained:
            lacking = min(count, self.ingestor.settings.policy().rows_from_source) - self.ingestor.received(
                self.view, key
            )
            if (on_demand and lacking <= 0) or not self.request_rows(key, lacking if on_demand else count):
                self._drained.add(key)
        stored, arrived = self.stored_window(key, count), self._scored(key, self._arrived(key, 0)[-count:])
        positions, scores = (np.concatenate(pair)[-count:] for pair in zip(stored, arrived, strict=True))
        self.window_ends[key] = int(positions[-1]) + 1 if len(positions) else 0
        return positions, scores

    def stored_window(self, key: str, count: int) -> PoolScores:
        return self.before(key, self.view.state.pool_size, count)

    def starting_at(self, key: str, position: int, count: int) -> PoolScores:
        stored = (
            super().starting_at(key, position, count) if position < self.view.state.pool_size else self._scored(key, [])
        )
        arrived = self._scored(key, self._arrived(key, position)[: count - len(stored[0])])
        return np.concatenate([stored[0], arrived[0]]), np.concatenate([stored[1], arrived[1]])

    def request_rows(self, key: str, count: int) -> bool:
        return self.ingestor.request_rows(self.view, key, count)

    def _arrived(self, key: str, position: int) -> list[PoolRow]:
        later = self.ingestor.rows[max(0, position - self.view.state.pool_size) :]
        return later if key == POOLED else [row for row in later if row.context == key]
