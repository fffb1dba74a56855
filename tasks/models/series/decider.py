"""The decider of series, whose rows are compared with their entity's own past."""

import sys
from functools import partial

import numpy as np

from configs.settings import Settings
from cppcoad.series import GUARANTEE, METHOD
from cppcoad.series.engine import explain_rows, judge
from cppcoad.series.model import SeriesModel, TooManyEntitiesError
from cppcoad.series.past import Pasts
from data_checks.missingness import check_series
from data_checks.reading.table import Table
from tasks.ledger.decisions.annotations import with_bands
from tasks.ledger.entities.pasts import StoredPasts
from tasks.ledger.ledger import Writer
from tasks.ledger.records.stream import BatchSummary, ChunkMethod, StoredSeries
from tasks.models.deciding import Chunk, DecidedChunk, InvalidBatchError
from tasks.models.protocol import Version


class SeriesDecider:
    """Reads the past of each entity of a batch once, and writes it once."""

    method, guarantee, explained = METHOD, GUARANTEE, sys.maxsize

    def __init__(self, settings: Settings, version: Version[SeriesModel]) -> None:
        self.model, self.known_gaps, self.limit = version.model, version.notes["missing"], settings.series.max_entities
        self.needed_columns: list[str] = []  # A series passes over what is missing.

    def begin(self, writer: Writer) -> None:
        self.state, self.stored = writer.state, StoredPasts(writer, self.model.scope)
        self.pasts = Pasts(self.model, self.limit, self.stored.fetch, self.state.entities)

    def prepare(self, number: int, table: Table, level: float) -> Chunk:
        return Chunk(number, table, check_series(table.frame, self.model.features, self.known_gaps, level))

    def decide(self, chunk: Chunk, summary: BatchSummary) -> DecidedChunk:
        model, frame = self.model, chunk.table.frame
        rows = model.prepare(frame, chunk.table.microseconds)
        try:
            judged = judge(model, self.pasts, rows, with_bands=True)
        except TooManyEntitiesError as error:
            raise InvalidBatchError(str(error)) from error
        decided = judged.decisions(self.state.step + 1)
        self.state.step += len(rows)
        if late := int(judged.late.sum()):
            summary["late_rows"] = summary.get("late_rows", 0) + late
        assert judged.bands is not None
        inputs = with_bands(frame, model.features.numeric, judged.bands.low, judged.bands.high)
        stored = StoredSeries(features=model.features.numeric, metric=model.spec.metric, margin=model.spec.margin)
        method: ChunkMethod = {"series": {**stored, "algorithm": model.algorithm.version}}
        explain = partial(explain_rows, model, rows, judged)
        return DecidedChunk(decided, rows.contexts, inputs, np.zeros(len(rows), dtype=bool), explain, method)

    def knows(self, context: str) -> bool:
        return context in self.model.context_names

    def finish(self) -> None:
        self.stored.save(self.pasts.dumps(), self.pasts.count)

    def abandon(self, writer: Writer) -> None: ...

    def acknowledge(self) -> None: ...
