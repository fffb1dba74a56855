"""The ledger's pool, scored by one model version, as the engine reads it."""

from collections.abc import Sequence

import numpy as np

from cppcoad.rows.contexts import POOLED
from cppcoad.stream.pool import Stock
from tasks.ledger.ledger import View
from tasks.ledger.pool import PoolRow, as_frame, of_context, pool_rows
from tasks.ledger.tables import pool
from tasks.models.store import Version
from tasks.sources.nominal import Intake


class StoredShelf:
    """The rows in the ledger. Any that this version learnt from are passed over."""

    def __init__(self, view: View, version: Version) -> None:
        self.view, self.version = view, version
        self._windows: dict[str, tuple[tuple[int, int], Stock]] = {}

    def before(self, key: str, end: int, count: int) -> Stock:
        """The last `count` rows at positions below `end`."""
        if key not in self._windows or self._windows[key][0] != (end, count):
            rows, below = list[PoolRow](), end
            while len(rows) < count and (page := self._page(key, pool.c.position < below, count - len(rows), True)):
                rows, below = self._usable(page) + rows, page[0].position
            self._windows[key] = (end, count), self._scored(key, rows)
        return self._windows[key][1]

    def starting_at(self, key: str, position: int, count: int) -> Stock:
        rows: list[PoolRow] = []
        while len(rows) < count and (page := self._page(key, pool.c.position >= position, count - len(rows))):
            rows, position = rows + self._usable(page), page[-1].position + 1
        return self._scored(key, rows)

    def _page(self, key: str, condition: object, count: int, newest: bool = False) -> list[PoolRow]:
        context = of_context(self.version.inputs.signature, key)
        return pool_rows(self.view, context, condition, count=count, newest=newest)

    def _usable(self, rows: list[PoolRow]) -> list[PoolRow]:
        learnt = self.version.learnt_from(np.array([row.row_key for row in rows], dtype=np.int64))
        return [row for row, unfit in zip(rows, learnt, strict=True) if not unfit]

    def _scored(self, key: str, rows: Sequence[PoolRow]) -> Stock:
        positions, model = np.array([row.position for row in rows], dtype=np.int64), self.version.model
        if not rows:
            return positions, np.empty(0)
        return positions, model.score_as(key, model.features.prepare(as_frame(rows, self.version.inputs)))


class LiveShelf(StoredShelf):
    """The ledger's rows, then those that the source delivers during this batch."""

    def __init__(self, view: View, intake: Intake) -> None:
        super().__init__(view, intake.version)
        self.intake = intake
        self.window_ends: dict[str, int] = {}
        """For each window handed out, the position after its last row."""
        self._drained: set[str] = set()

    def serves(self, key: str) -> bool:
        supplied = self.intake.has_source and key in self.version.model.parts
        # Rows that came during this batch do not count, or its size would change its decisions.
        return supplied or key in self.view.state.pool_counts.get(self.version.inputs.signature, {})

    def newest(self, key: str, count: int) -> Stock:
        # A function could be asked for ever, so it only fills the window; a folder or a query is emptied.
        on_demand = self.intake.settings.sources.nominal.callable is not None
        while key not in self._drained:
            lacking = min(count, self.intake.settings.policy().rows_from_source) - self.intake.received(self.view, key)
            if (on_demand and lacking <= 0) or not self.restock(key, lacking if on_demand else count):
                self._drained.add(key)
        stored, arrived = self.stored_window(key, count), self._scored(key, self._arrived(key, 0)[-count:])
        positions, scores = (np.concatenate(pair)[-count:] for pair in zip(stored, arrived, strict=True))
        self.window_ends[key] = int(positions[-1]) + 1 if len(positions) else 0
        return positions, scores

    def stored_window(self, key: str, count: int) -> Stock:
        return self.before(key, self.view.state.pool_size, count)

    def starting_at(self, key: str, position: int, count: int) -> Stock:
        stored = (
            super().starting_at(key, position, count) if position < self.view.state.pool_size else self._scored(key, [])
        )
        arrived = self._scored(key, self._arrived(key, position)[: count - len(stored[0])])
        return np.concatenate([stored[0], arrived[0]]), np.concatenate([stored[1], arrived[1]])

    def restock(self, key: str, count: int) -> bool:
        return self.intake.order(self.view, key, count)

    def _arrived(self, key: str, position: int) -> list[PoolRow]:
        later = self.intake.rows[max(0, position - self.view.state.pool_size) :]
        return later if key == POOLED else [row for row in later if row.context == key]
