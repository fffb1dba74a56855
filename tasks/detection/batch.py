"""One batch in one transaction: check, drop repeats, transform, score, decide and record."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.model.explain import Reason
from cppcoad.model.model import Model, Scored
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.metrics import decayed_sums, events
from cppcoad.stream.pool import Pool
from data_checks.missingness import CheckReport
from data_checks.reading import Table
from tasks.calibration.ingestor import CalibrationIngestor
from tasks.calibration.pool_status import note_low_pools
from tasks.calibration.store import LiveStore
from tasks.detection import drift
from tasks.detection.backlog import Batch
from tasks.detection.chunks import Chunk, enforce_checks, read_chunks
from tasks.detection.epochs import enter_epoch
from tasks.detection.faults import FaultTally
from tasks.detection.filling import GapFiller, explain_inputs
from tasks.ledger.chunks import add_chunk
from tasks.ledger.ledger import Writer, now
from tasks.ledger.lookups import contents_of_ids, may_hold_ids
from tasks.ledger.record_kinds import BATCH, CHUNK
from tasks.ledger.stream_records import BatchSummary, ChunkRecord, ChunkStart, ExplainedRow, StoredPolicy
from tasks.registry.versions import model_record

log = logging.getLogger("cppcoad")
Score = Callable[[Model, pd.DataFrame, bool], Scored]

_EXPLAINED_ALARMS = 300
"""How many alarms of a batch get their reasons stored. `audit show --explain` works out any other's."""
_LISTED_ALARMS = 20
_LISTED_UNUSUAL = 5
_CHECKPOINT_STEPS = 10_000


class BatchRun:
    def __init__(
        self, settings: Settings, writer: Writer, ingestor: CalibrationIngestor, batch: Batch, score: Score
    ) -> None:
        self.settings, self.writer, self.batch, self.score = settings, writer, batch, score
        self.version, self.state, self.policy = ingestor.version, writer.state, settings.policy()
        self.store, self.filler = LiveStore(writer, ingestor), GapFiller(writer, self.version)
        self.pool = Pool(self.store, self.state.pool_cursors.get(self.version.inputs.signature))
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
            method=self.policy.method,
            guarantee=self.policy.guarantee,
        )

    def run(self, checks: dict[int, CheckReport]) -> BatchSummary:
        """`checks` receives each chunk's report by its number, also if the batch then fails."""
        enter_epoch(self.writer, self.settings)
        faults = FaultTally(self.version.inputs.kinds)
        with closing(read_chunks(self.settings, self.batch, self.version)) as chunks:
            for chunk in chunks:
                if new := self._without_repeats(chunk):
                    checks[new.number] = new.checks
                    enforce_checks(self.settings, new, self.version.model)
                    self._note_failures(new.checks)
                    faults.add(new)
                    self._decide(self._transformed(new))
                if chunk.number % 10 == 0:
                    log.info(f"{self.batch.name}: {self.summary['rows']:,} rows so far")
        faults.report(self.summary)
        self.store.ingestor.commit(self.writer)
        self.state.batches += 1
        self.batch.advance_cursor(self.state)
        record = self.writer.append(BATCH, self.summary, self.batch.digest)
        note_low_pools(self.writer, self.settings, model_record(self.writer, self.version.number))
        return record.body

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
        return Chunk.of(self.settings, chunk.number, chunk.table.take(new), self.version) if new.any() else None

    def _note_failures(self, checks: CheckReport) -> None:
        noted = {check["name"] for check in self.summary["failed_checks"]}
        failed = [check.to_json() for check in checks.checks if not check.passed and check.name not in noted]
        self.summary["failed_checks"] += failed

    def _transformed(self, chunk: Chunk) -> Chunk:
        """The ledger stores the result as the decisions' inputs, so replay needs no transform."""
        frame, self.state.transform_state = self.version.model.transformed(
            chunk.table.frame, self.state.transform_state
        )
        return replace(chunk, table=replace(chunk.table, frame=frame))

    def _decide(self, chunk: Chunk) -> None:
        model, state, policy, table = self.version.model, self.state, self.policy, chunk.table
        degraded = chunk.degradation.rows if chunk.degradation else None
        if chunk.degradation:
            table = replace(table, frame=self.filler.inputs(table.frame, chunk.degradation))
        scored = chunk.scored or self.score(model, table.frame, policy.method_spec.per_context)
        # BH's state lists a window of p-values, too much to keep with every small batch.
        at_checkpoint = -state.step % _CHECKPOINT_STEPS < len(table)
        rule = state.threshold_state if at_checkpoint or not policy.is_bh else None
        before: ChunkStart = {"rule": rule, "cursors": dict(self.pool.cursors) if policy.mode == "fresh" else {}}
        start = StreamState(state.step, state.threshold_state)
        decided, after = decide(model, policy, scored, self.pool, start, degraded)
        state.step, state.threshold_state = after.step, after.threshold_state
        drifting, began = drift.watch(self.settings, state, self.store, scored, decided.step, degraded)
        self.summary["drift"] += began
        labels = np.full(len(table), np.nan) if table.labels is None else table.labels
        frame, at = decided.frame(None, scored, policy), now()
        reasons = self._explain(table, frame)
        self._count(decided, scored, labels)
        self._note_unusual(table, frame)

        columns = {
            name: frame[name].array if name in {"context", "guarantee"} else frame[name].to_numpy() for name in frame
        }
        columns |= {
            "id": None if table.ids is None else table.ids.array,
            "time": None if table.times is None else _iso(table.times),
            "label": table.labels,
            "drift": drifting,
            "pool_start": decided.pool_start,
            "content": 0 if chunk.contents is None else chunk.contents,
            "batch": self.summary["number"],
            "model_version": self.version.number,
            "decided_at": at,
        }
        digests = add_chunk(self.writer, columns, table.frame, reasons)
        keys = scored.contexts.row_keys() if policy.method_spec.per_context else np.full(len(table), POOLED)
        body: ChunkRecord = {
            "first_step": int(decided.step[0]),
            "last_step": state.step,
            "batch": self.summary["number"],
            "batch_name": self.batch.name,
            "model_version": self.version.number,
            "policy": cast(StoredPolicy, asdict(policy) | {"size": policy.calibration_size}),
            "before": before,
            "window_ends": self.store.window_ends,
            "uncalibrated": sorted(set(keys[~decided.calibrated].tolist())),
            "digests": digests,
        }
        self.writer.append(CHUNK, body, at=at)

    def _count(self, decided: Decisions, scored: Scored, labels: np.ndarray) -> None:
        state, summary, fresh = self.state, self.summary, self.policy.mode == "fresh"
        happened = events(decided.alarm, labels, decided.queried, decided.rows_used)
        state.totals = (state.totals + happened.sum(axis=1)).tolist()
        state.sums = decayed_sums(happened, self.policy.delta, np.array(state.sums))[:, -1].tolist()
        summary["rows"] += len(labels)
        summary["alarms"] += int(decided.alarm.sum())
        summary["queries"] += int(decided.queried.sum())
        summary["rows_used"] += int(decided.rows_used.sum())
        summary["without_guarantee"] += (
            len(labels) if self.policy.guarantee == "none" else int((~decided.covered).sum())
        )
        state.fresh_steps += len(labels) * fresh
        for key, rows in scored.contexts.groups().items():
            known = key in self.version.model.context_models or self.store.serves(key)
            # Unseen contexts share one entry, or a stray column of ids would swell the state.
            counts = state.contexts.setdefault(key if known else "(unseen)", {"rows": 0, "alarms": 0, "queries": 0})
            counts["rows"] += len(rows)
            counts["alarms"] += int(decided.alarm[rows].sum())
            counts["queries"] += int(decided.queried[rows].sum())
            if fresh and (spent := int(decided.rows_used[rows].sum())):
                pool_key = key if self.policy.method_spec.per_context else POOLED
                state.fresh_spent[pool_key] = state.fresh_spent.get(pool_key, 0) + spent
        # A row that served in a window is no longer fresh, should the mode change.
        cursors = self.pool.cursors
        cursors |= {key: max(end, cursors.get(key, 0)) for key, end in self.store.window_ends.items()}
        state.pool_cursors[self.version.inputs.signature] = cursors

    def _explain(self, table: Table, decided: pd.DataFrame) -> dict[int, list[Reason]]:
        rows = np.flatnonzero(decided["alarm"])[: max(0, _EXPLAINED_ALARMS - self.summary["alarms"])]
        if not len(rows):
            return {}
        alarms = self._described(table, decided, rows)
        self.summary["first_alarms"] += alarms[: _LISTED_ALARMS - len(self.summary["first_alarms"])]
        return {alarm["step"]: alarm["reasons"] for alarm in alarms}

    def _note_unusual(self, table: Table, decided: pd.DataFrame) -> None:
        if self.summary["alarms"]:
            self.summary["most_unusual"] = []
            return
        rows = np.lexsort((-decided["score"], decided["z"]))[:_LISTED_UNUSUAL]
        candidates = self.summary["most_unusual"] + self._described(table, decided, rows)
        self.summary["most_unusual"] = sorted(candidates, key=lambda row: row["z"])[:_LISTED_UNUSUAL]

    def _described(self, table: Table, decided: pd.DataFrame, rows: np.ndarray) -> list[ExplainedRow]:
        reasons = explain_inputs(self.version.model, table.frame.iloc[rows], self.policy.method_spec.per_context)
        chosen = decided.iloc[rows][["step", "context", "z", "threshold", "guarantee"]].to_dict("records")
        ids = [str(row["step"]) for row in chosen] if table.ids is None else table.ids.iloc[rows].tolist()
        return [
            cast(ExplainedRow, {"id": id, **row, "reasons": why})
            for id, row, why in zip(ids, chosen, reasons, strict=True)
        ]


def _iso(times: pd.Series) -> Any:
    """UTC text of one width, so that it sorts and compares as time does."""
    moments = times.to_numpy(dtype="datetime64[us]")
    return np.where(np.isnat(moments), None, np.datetime_as_string(moments, timezone="UTC").astype(object))
