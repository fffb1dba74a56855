"""One batch in one transaction: check, drop repeats, decide, group into incidents, triage and record."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, cast

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.log import log
from cppcoad.reasons import Reason
from cppcoad.review.holding import hold_back
from cppcoad.review.triage import Triage
from cppcoad.rows.contexts import Contexts, ContextSpec
from cppcoad.stream.engine import Decisions
from cppcoad.stream.metrics import decayed_sums, events
from data_checks.missingness import CheckReport
from data_checks.reading import Table
from tasks.ledger.decisions.chunk_writing import add_chunk
from tasks.ledger.decisions.lookups import contents_of_ids, may_hold_ids
from tasks.ledger.ledger import Writer, now
from tasks.ledger.pool import note_low_pools
from tasks.ledger.records.chain import BATCH, CHUNK
from tasks.ledger.records.stream import BatchSummary, ChunkRecord, ExplainedRow
from tasks.models.deciding import Chunk, DecidedChunk, Decider
from tasks.models.protocol import Version
from tasks.stream.detection.backlog import Batch
from tasks.stream.detection.chunks import checked_chunk, enforce_checks, read_chunks
from tasks.stream.detection.degraded_rows import FaultTally
from tasks.stream.detection.epochs import enter_epoch
from tasks.stream.detection.grouping import IncidentGrouper
from tasks.stream.detection.triage import triage_for_batch

_LISTED_ALARMS = 20
_LISTED_UNUSUAL = 5


class BatchRun:
    def __init__(
        self, settings: Settings, writer: Writer, version: Version[Any], decider: Decider, batch: Batch
    ) -> None:
        self.settings, self.writer, self.batch = settings, writer, batch
        self.version, self.decider, self.state = version, decider, writer.state
        decider.begin(writer)
        self.incidents = IncidentGrouper(settings, writer, self.version, self.decider.explained)
        self.summary = BatchSummary(
            name=batch.name,
            number=self.state.batches + 1,
            model_version=self.version.number,
            first_step=self.state.step + 1,
            rows=0,
            repeated_rows=0,
            alarms=0,
            queries=0,
            rows_used=0,
            without_guarantee=0,
            failed_checks=[],
            drift=[],
            first_alarms=[],
            most_unusual=[],
            method=self.decider.method,
            guarantee=self.decider.guarantee,
        )

    def run(self, checks: dict[int, CheckReport]) -> BatchSummary:
        """`checks` receives each chunk's report by its number, also if the batch then fails."""
        enter_epoch(self.writer, self.settings)
        faults = FaultTally(self.decider.needed_columns)
        with closing(read_chunks(self.settings, self.batch, self.version, self.decider)) as chunks:
            for chunk, following in pairwise(chain(filter(None, map(self._without_repeats, chunks)), [None])):
                assert chunk is not None
                checks[chunk.number] = chunk.checks
                enforce_checks(self.settings, chunk, self.decider.needed_columns, list(self.version.inputs.features))
                self._note_failures(chunk.checks)
                faults.add(chunk)
                self._decide(replace(chunk, is_last=following is None))
                if chunk.number % 10 == 0:
                    log.info(f"{self.batch.name}: {self.summary['rows']:,} rows so far")
        faults.report(self.summary)
        self.decider.finish()
        self.incidents.finish(self.summary)
        self.state.batches += 1
        self.batch.advance_cursor(self.state)
        record = self.writer.append(BATCH, self.summary, self.batch.digest)
        model = self.writer.model(self.version.number)
        note_low_pools(self.writer, self.version.kind.pools(self.settings, self.writer, model))
        return record.body

    @cached_property
    def _triage(self) -> Triage | None:
        """Only once there is a row to decide, since replay goes by chunks."""
        return triage_for_batch(self.settings, self.writer, self.version)

    def _without_repeats(self, chunk: Chunk) -> Chunk | None:
        """A row whose id, time and values an earlier batch had is that same row, sent again."""
        ids, first_step = chunk.table.ids, self.summary["first_step"]
        if ids is None or chunk.contents is None or first_step == 1 or not may_hold_ids(self.writer, ids):
            return chunk
        known = contents_of_ids(self.writer, ids.unique().tolist(), before_step=first_step)
        if not known:
            return chunk
        new = np.array([row not in known for row in zip(ids.tolist(), chunk.contents.tolist(), strict=True)])
        self.summary["repeated_rows"] += int((~new).sum())
        rest = chunk.table.take(new)
        return checked_chunk(self.settings, chunk.number, rest, self.version, self.decider) if len(rest) else None

    def _note_failures(self, checks: CheckReport) -> None:
        noted = {check["name"] for check in self.summary["failed_checks"]}
        failed = [check.to_json() for check in checks.checks if not check.passed and check.name not in noted]
        self.summary["failed_checks"] += failed

    def _decide(self, chunk: Chunk) -> None:
        triage = self._triage
        table, result = chunk.table, self.decider.decide(chunk, self.summary)
        decided, entity = result.decisions, self.version.inputs.layout(self.settings).entity
        frame, at = decided.frame(None, result.contexts, self.decider.guarantee), now()
        entities = ContextSpec(entity).assign(table.frame)
        grouping = start = triaged = None
        if table.times is not None:
            grouping, start = self.incidents.group(result, entities, table.microseconds)
        if triage:
            triaged = hold_back(triage, decided, result.traits, grouping, self.version.kind.case == "incident")
        is_held = triaged.is_held if triaged else np.zeros(len(table), dtype=bool)
        reasons = self._explain(table, frame, result, is_held)
        if held := int(is_held.sum()):
            self.summary["held_back"] = self.summary.get("held_back", 0) + held
            self.state.held_alarms += held
        self._count(decided, result.contexts, np.full(len(table), np.nan) if table.labels is None else table.labels)
        self._note_unusual(table, frame, result)

        columns = {
            name: frame[name].array if name in {"context", "guarantee"} else frame[name].to_numpy() for name in frame
        }
        columns |= {
            "id": None if table.ids is None else table.ids.array,
            "time": None if table.times is None else _iso(table.times),
            "label": table.labels,
            "drift": result.drifting,
            "pool_start": decided.pool_start,
            "content": 0 if chunk.contents is None else chunk.contents,
            "batch": self.summary["number"],
            "model_version": self.version.number,
            "decided_at": at,
            "entity": None if entity is None else entities.name_column(),
            "incident": grouping and pd.arrays.IntegerArray(grouping.numbers, grouping.numbers == 0),
            "notify": triaged and np.where(is_held, 0, np.nan),
            "triage_score": triaged and triaged.scores,
        }
        body: ChunkRecord = {
            "first_step": int(decided.step[0]),
            "last_step": self.state.step,
            "batch": self.summary["number"],
            "batch_name": self.batch.name,
            "model_version": self.version.number,
            **result.method,
            "digests": add_chunk(self.writer, columns, result.inputs, reasons),
        }
        if start is not None:
            body["incidents"] = start
        self.writer.append(CHUNK, body, at=at)

    def _count(self, decided: Decisions, contexts: Contexts, labels: np.ndarray) -> None:
        state, summary = self.state, self.summary
        happened = events(decided.alarm, labels, decided.queried, decided.rows_used)
        state.totals = (state.totals + happened.sum(axis=1)).tolist()
        state.sums = decayed_sums(happened, self.settings.detection.delta, np.array(state.sums))[:, -1].tolist()
        summary["rows"] += len(labels)
        summary["alarms"] += int(decided.alarm.sum())
        summary["queries"] += int(decided.queried.sum())
        summary["rows_used"] += int(decided.rows_used.sum())
        summary["without_guarantee"] += len(labels) if summary["guarantee"] == "none" else int((~decided.covered).sum())
        for key, rows in contexts.groups().items():
            # Unseen contexts share one entry, or a stray column of ids would swell the state.
            name = key if self.decider.knows(key) else "(unseen)"
            counts = state.contexts.setdefault(name, {"rows": 0, "alarms": 0, "queries": 0})
            counts["rows"] += len(rows)
            counts["alarms"] += int(decided.alarm[rows].sum())
            counts["queries"] += int(decided.queried[rows].sum())

    def _explain(
        self, table: Table, frame: pd.DataFrame, result: DecidedChunk, is_held: np.ndarray
    ) -> dict[int, list[Reason]]:
        """Alarms that are held back have an allowance of their own, so that they take no reasons from the others."""
        held, most = self.summary.get("held_back", 0), self.decider.explained
        told = np.flatnonzero(frame["alarm"] & ~is_held)[: max(0, most - self.summary["alarms"] + held)]
        if not len(rows := np.append(told, np.flatnonzero(is_held)[: max(0, most - held)])):
            return {}
        alarms = _described(table, frame, result, rows)
        self.summary["first_alarms"] += alarms[: min(len(told), _LISTED_ALARMS - len(self.summary["first_alarms"]))]
        return {alarm["step"]: alarm["reasons"] for alarm in alarms}

    def _note_unusual(self, table: Table, frame: pd.DataFrame, result: DecidedChunk) -> None:
        if self.summary["alarms"]:
            self.summary["most_unusual"] = []
            return
        rows = np.lexsort((-frame["score"], frame["z"]))[:_LISTED_UNUSUAL]
        candidates = self.summary["most_unusual"] + _described(table, frame, result, rows)
        self.summary["most_unusual"] = sorted(candidates, key=lambda row: row["z"])[:_LISTED_UNUSUAL]


def _described(table: Table, frame: pd.DataFrame, result: DecidedChunk, rows: np.ndarray) -> list[ExplainedRow]:
    chosen = frame.iloc[rows][["step", "context", "z", "threshold", "guarantee"]].to_dict("records")
    ids = [str(row["step"]) for row in chosen] if table.ids is None else table.ids.iloc[rows].tolist()
    return [
        cast(ExplainedRow, {"id": id, **row, "reasons": why})
        for id, row, why in zip(ids, chosen, result.explain(rows), strict=True)
    ]


def _iso(times: pd.Series) -> Any:
    """UTC text of one width, so that it sorts and compares as time does."""
    moments = times.to_numpy(dtype="datetime64[us]")
    return np.where(np.isnat(moments), None, np.datetime_as_string(moments, timezone="UTC").astype(object))
