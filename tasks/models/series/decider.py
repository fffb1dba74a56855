"""The decider of series, whose rows are compared with their entity's own past."""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.review.holding import traits_of_series
from cppcoad.rows.contexts import ContextSpec
from cppcoad.series import GUARANTEE, METHOD
from cppcoad.series.engine import explain_rows, take_verdicts
from cppcoad.series.model import SeriesModel, SeriesRows, TooManyEntitiesError
from cppcoad.series.rules import unmatched
from data_checks.missingness import check_series
from data_checks.reading.table import Table
from tasks.ledger.decisions.annotations import with_bands
from tasks.ledger.ledger import Writer
from tasks.ledger.records.stream import BatchSummary, ChunkMethod, StoredSeries
from tasks.models.deciding import Chunk, DecidedChunk, InvalidBatchError
from tasks.models.protocol import Version
from tasks.models.series.description import describe_waiting
from tasks.models.series.fleet import LedgerFleet
from tasks.models.series.tuning import new_verdicts, read_verdicts, record_rules, tuned


class SeriesDecider:
    method, guarantee, explained = METHOD, GUARANTEE, sys.maxsize

    def __init__(self, settings: Settings, version: Version[SeriesModel]) -> None:
        self.model, self.known_gaps = tuned(version.model, settings), version.notes["missing"]
        self.limit, self.notices = settings.series.max_entities, list(describe_waiting(settings, self.model))
        self.needed_columns: list[str] = []  # A series passes over what is missing.

    def begin(self, writer: Writer) -> None:
        self.state, self.fleet = writer.state, LedgerFleet(writer, self.model, self.limit)
        self.writer, self.is_first = writer, True

    def arrange(self, tables: Iterator[Table]) -> Iterator[Table]:
        """A file that is newest first is held in memory, to be read from its end. Any other is sorted by chunks."""
        if not self.model.algorithm.sorts_batches or (first := next(tables, None)) is None:
            yield from tables
            return
        steps = pd.Series(first.times).groupby(ContextSpec(self.model.spec.entity).assign(first.frame).codes).diff()
        is_reversed = (steps < pd.Timedelta(0)).sum() > 2 * (steps > pd.Timedelta(0)).sum()
        for table in [first, *tables][::-1] if is_reversed else chain([first], tables):
            order = self.model.time_order(table.frame, table.microseconds)
            yield table if order is None else table.take(order)

    def prepare(self, number: int, table: Table, level: float) -> Chunk:
        return Chunk(number, table, check_series(table.frame, self.model.features, self.known_gaps, level))

    def decide(self, chunk: Chunk, summary: BatchSummary) -> DecidedChunk:
        model, frame = self.model, chunk.table.frame
        rows = model.prepare(frame, chunk.table.microseconds)
        stored = StoredSeries(features=model.features.numeric, metric=model.spec.metric, margin=model.spec.margin)
        if self.is_first:
            self._catch_up(rows, stored, summary)
        try:
            judged = self.fleet.judge(rows, self.state.step + 1, chunk.is_last, with_bands=True)
        except TooManyEntitiesError as error:
            raise InvalidBatchError(str(error)) from error
        decided = judged.decisions(self.state.step + 1)
        self.state.step += len(rows)
        if late := int(judged.late.sum()):
            summary["late_rows"] = summary.get("late_rows", 0) + late
        if judged.misdated is not None and (misdated := int(judged.misdated.sum())):
            summary["misdated_rows"] = summary.get("misdated_rows", 0) + misdated
        if judged.turned_away:
            summary["turned_away_rows"] = summary.get("turned_away_rows", 0) + judged.turned_away
        if (roster := self.fleet.roster) is not None:
            most = self.fleet.most_entities
            stored["fleet"] = {"terms": model.terms._asdict(), "most_entities": most, "ends_batch": chunk.is_last}
            if chunk.is_last and roster.idle:
                summary["idle_entities"] = roster.idle
        assert judged.bands is not None
        inputs = with_bands(frame, model.features.numeric, judged.bands)
        method: ChunkMethod = {"series": {**stored, "algorithm": model.algorithm.version}}
        explain = partial(explain_rows, model, rows, judged)
        traits = traits_of_series(explain, decided, rows.contexts)
        return DecidedChunk(decided, rows.contexts, inputs, np.zeros(len(rows), dtype=bool), explain, method, traits)

    def _catch_up(self, rows: SeriesRows, stored: StoredSeries, summary: BatchSummary) -> None:
        """Only once there is a row to decide, since replay goes by chunks."""
        model, writer, self.is_first = self.model, self.writer, False
        if model.spec.algorithm > 1:
            if record_rules(writer, model):
                self.notices.append("The changes to series.margin or series.metrics took effect, and are on record.")
                self.notices += unmatched(model.spec.metrics, model.series_names(rows.metrics.names))
            if new := new_verdicts(writer):
                take_verdicts(model, self.fleet.pasts, list(read_verdicts(writer, new, writer.head.seq)))
                stored["verdicts"] = new
        if self.notices:
            summary["notices"] = self.notices

    def knows(self, context: str) -> bool:
        return context in self.model.context_names

    def finish(self) -> None:
        self.fleet.save()

    def abandon(self, writer: Writer) -> None: ...

    def acknowledge(self) -> None: ...
