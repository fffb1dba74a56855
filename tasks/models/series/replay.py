"""Judging series again. A past depends on all rows before it, so this starts with the stream's first.

Once inputs have been dropped, it starts after them instead, from the pasts that the archive keeps in their place.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from cppcoad.review.holding import traits_of_series
from cppcoad.rows.times import read_times
from cppcoad.series import GUARANTEE
from cppcoad.series.engine import explain_rows, take_verdicts
from cppcoad.series.fleet.fleet import Fleet
from cppcoad.series.model import Terms
from cppcoad.series.past import Pasts
from tasks.ledger.decisions.chunks import chunk_inputs
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.entities.pasts import pasts_of_history
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import ACTION, CHUNK, SERIES_RULES, Record
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.deciding import Replayed
from tasks.models.protocol import Loader
from tasks.models.series.fleet import apply_action, dumps_of, roster_from
from tasks.models.series.tuning import read_verdicts, with_rules

_NO_LIMIT = 2**40


class SeriesReplay:
    """Only what training gave the entities, and what dropped inputs led to, is taken on trust."""

    def __init__(self, view: View, load: Loader) -> None:
        self._view, self._load = view, load
        self._seq = retention["last_seq"] if (retention := view.archive.retention) else 0
        self._running: tuple[int, Fleet] | None = None

    @cached_property
    def _dumped(self) -> dict[tuple[str, str], bytes]:
        """The pasts of the models that are not running."""
        file = retention["pasts"] if (retention := self._view.archive.retention) else None
        return self._view.archive.pasts(file) if isinstance(file, dict) else {}

    def lead(self, earlier: list[Record[object]], chunk: Record[ChunkRecord]) -> None:
        """It catches up by itself."""

    def reset(self, new_epoch: bool = False) -> None: ...

    def can_run(self, chunk: ChunkRecord) -> bool:
        return not (retention := self._view.archive.retention) or retention["pasts"] != "lost"

    def decide(self, chunk: Record[ChunkRecord], inputs: pd.DataFrame, times: np.ndarray) -> Replayed:
        if self._running is None:
            self._catch_up(chunk.seq - 1)
        return self._decide(chunk, inputs, times)

    def pasts_at(self, seq: int) -> dict[tuple[str, str], bytes]:
        self._catch_up(seq)
        self._take_actions(seq)
        self._dump_running()
        return self._dumped

    def _catch_up(self, until: int) -> None:
        for earlier in self._view.records(CHUNK, after=self._seq, until=until):
            if "series" in earlier.body:
                stored = stored_decisions(self._view, earlier.body["first_step"], earlier.body["last_step"])
                if len(stored) == len(rows := chunk_inputs(self._view, earlier)):
                    self._decide(earlier, rows, read_times(stored["time"].to_pandas()))

    def _take_actions(self, until: int) -> None:
        for record in self._view.records(ACTION, after=self._seq, until=until):
            self._seq = record.seq
            if "series" in self._view.model(number := record.body["model_version"]):
                apply_action(self._switch_to(number), record.body)

    def _decide(self, chunk: Record[ChunkRecord], inputs: pd.DataFrame, times: np.ndarray) -> Replayed:
        self._take_actions(chunk.seq)
        self._seq, first_step, own = chunk.seq, chunk.body["first_step"], chunk.body["series"].get("fleet")
        fleet = self._switch_to(chunk.body["model_version"])
        if fleet.model.spec.algorithm > 1 and (rules := self._view.before(SERIES_RULES, chunk.seq)):
            fleet.model = with_rules(fleet.model, rules.body)
        if own:
            fleet.model, fleet.most_entities = replace(fleet.model, terms=Terms(**own["terms"])), own["most_entities"]
        model = fleet.model
        if new := chunk.body["series"].get("verdicts"):
            take_verdicts(model, fleet.pasts, list(read_verdicts(self._view, new, chunk.seq)))
        rows = model.prepare(inputs, times)
        decided = (judged := fleet.judge(rows, first_step, not own or own["ends_batch"])).decisions(first_step)
        traits = traits_of_series(partial(explain_rows, model, rows, judged), decided, rows.contexts)
        return Replayed(decided, rows.contexts, GUARANTEE, traits)

    def _switch_to(self, number: int) -> Fleet:
        if self._running is None or self._running[0] != number:
            self._dump_running()
            model = self._load(number).model
            fetch, free = partial(self._fetch, model.scope), partial(self._free, model.scope)
            self._running = number, Fleet(model, Pasts(model, _NO_LIMIT, fetch), roster_from(fetch, model), free)
        return self._running[1]

    def _dump_running(self) -> None:
        if self._running:
            fleet = self._running[1]
            self._dumped |= {(fleet.model.scope, key): content for key, content in dumps_of(fleet)}
        self._running = None

    def _free(self, scope: str, keys: list[str]) -> None:
        for key in keys:
            self._dumped.pop((scope, key), None)

    def _fetch(self, scope: str, keys: list[str]) -> list[tuple[str, bytes]]:
        own = {key: self._dumped.pop((scope, key)) for key in keys if (scope, key) in self._dumped}
        return [*own.items(), *pasts_of_history(self._view, scope, [key for key in keys if key not in own], self._seq)]
