"""Judging series again. A past depends on all rows before it, so this starts with the stream's first.

Once inputs have been dropped, it starts after them instead, from the pasts that the archive keeps in their place.
"""

from functools import partial

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.rows.contexts import Contexts
from cppcoad.rows.times import read_times
from cppcoad.series.engine import judge
from cppcoad.series.model import SeriesModel
from cppcoad.series.past import Pasts
from cppcoad.stream.engine import Decisions
from tasks.ledger.decisions.chunks import chunk_inputs
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.entities.pasts import pasts_of_history
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record
from tasks.ledger.records.kinds import CHUNK
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.loading import load_version

_NO_LIMIT = 2**40


class SeriesReplay:
    """Only what training gave the entities, and what dropped inputs led to, is taken on trust."""

    def __init__(self, settings: Settings, view: View) -> None:
        self._settings, self._view, self._seq = settings, view, 0
        self._running: tuple[int, SeriesModel, Pasts] | None = None
        self._set_aside: dict[tuple[str, str], bytes] = {}
        if retention := view.archive.retention:
            self._seq = retention["last_seq"]
            self._set_aside = view.archive.pasts(file) if isinstance(file := retention["pasts"], dict) else {}

    def decide(self, chunk: Record[ChunkRecord], inputs: pd.DataFrame, times: np.ndarray) -> tuple[Decisions, Contexts]:
        if self._running is None:
            self._catch_up(chunk.seq - 1)
        return self._decide(chunk, inputs, times)

    def pasts_at(self, seq: int) -> dict[tuple[str, str], bytes]:
        """Of each entity that the stream had seen by this record, by the model's scope and the entity's key."""
        self._catch_up(seq)
        self._put_down()
        return self._set_aside

    def _catch_up(self, until: int) -> None:
        for earlier in self._view.records(CHUNK, after=self._seq, until=until):
            if "series" in earlier.body:
                stored = stored_decisions(self._view, earlier.body["first_step"], earlier.body["last_step"])
                if len(stored) == len(rows := chunk_inputs(self._view, earlier)):
                    self._decide(earlier, rows, read_times(stored["time"].to_pandas()))

    def _decide(
        self, chunk: Record[ChunkRecord], inputs: pd.DataFrame, times: np.ndarray
    ) -> tuple[Decisions, Contexts]:
        self._seq, (model, pasts) = chunk.seq, self._take_up(chunk.body["model_version"])
        rows = model.prepare(inputs, times)
        return judge(model, pasts, rows).decisions(chunk.body["first_step"]), rows.contexts

    def _take_up(self, number: int) -> tuple[SeriesModel, Pasts]:
        if self._running and self._running[0] == number:
            return self._running[1:]
        self._put_down()
        loaded = load_version(self._settings, self._view, number).model
        assert isinstance(loaded, SeriesModel)
        pasts = Pasts(loaded, _NO_LIMIT, partial(self._fetch, loaded.scope))
        self._running = number, loaded, pasts
        return loaded, pasts

    def _put_down(self) -> None:
        if self._running:
            _, model, pasts = self._running
            self._set_aside |= {(model.scope, key): content for key, content in pasts.dumps()}
        self._running = None

    def _fetch(self, scope: str, keys: list[str]) -> list[tuple[str, bytes]]:
        own = {key: self._set_aside.pop((scope, key)) for key in keys if (scope, key) in self._set_aside}
        return [*own.items(), *pasts_of_history(self._view, scope, [key for key in keys if key not in own], self._seq)]
