"""Deciding one batch inside one transaction."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.model.explain import explain
from cppcoad.model.model import Model, Scored
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.metrics import decayed_sums, events
from cppcoad.stream.pool import Pool
from data_checks.missingness import CheckReport
from data_checks.reading import Table
from tasks.detection import drift
from tasks.detection.epochs import enter_epoch
from tasks.detection.outlook import note_low_pools
from tasks.detection.parts import Part, UnfitBatchError, read_parts
from tasks.detection.shelf import LiveShelf
from tasks.ledger.decisions import add_part, may_hold_ids, steps_of_ids
from tasks.ledger.ledger import Writer, now
from tasks.models.store import version_record
from tasks.sources.backlog import Batch, feed_name
from tasks.sources.nominal import Intake

log = logging.getLogger("cppcoad")
Score = Callable[[Model, pd.DataFrame, bool], Scored]

_EXPLAINED_ALARMS = 300
"""How many alarms of a batch get their reasons stored. `audit show --explain` works out any other's."""
_LISTED_ALARMS = 20
_LISTED_UNUSUAL = 5
_CHECKPOINT_STEPS = 10_000


@dataclass
class Tally:
    """What the batch's record says."""

    name: str
    number: int
    model_version: int
    first_step: int
    rows: int = 0
    repeated_rows: int = 0
    alarms: int = 0
    queries: int = 0
    rows_used: int = 0
    without_guarantee: int = 0
    failed_checks: list[dict[str, Any]] = field(default_factory=list)
    drift: list[dict[str, Any]] = field(default_factory=list)
    first_alarms: list[dict[str, Any]] = field(default_factory=list)
    most_unusual: list[dict[str, Any]] = field(default_factory=list)
    """The rows that came nearest to alarming, if none did."""


class BatchRun:
    def __init__(self, settings: Settings, writer: Writer, intake: Intake, batch: Batch, score: Score) -> None:
        self.settings, self.writer, self.batch, self.score = settings, writer, batch, score
        self.version, self.state, self.policy = intake.version, writer.state, settings.policy()
        self.shelf = LiveShelf(writer, intake)
        self.pool = Pool(self.shelf, self.state.pool_cursors.get(self.version.inputs.signature))
        self.tally = Tally(batch.name, self.state.batches + 1, self.version.number, self.state.step + 1)

    def run(self) -> dict[str, Any]:
        enter_epoch(self.writer, self.settings)
        with closing(read_parts(self.settings, self.batch, self.version)) as parts:
            for part in parts:
                if new := self._without_repeats(part):
                    self._heed(new.checks)
                    self._decide(new)
                if part.number % 10 == 0:
                    log.info(f"{self.batch.name}: {self.tally.rows:,} rows so far")
        self.shelf.intake.commit(self.writer)
        self.state.batches += 1
        if self.batch.origin == "feed":
            self.state.marks[feed_name(self.settings)] = self.batch.mark
        about = {"method": self.policy.method, "guarantee": self.policy.guarantee}
        record = self.writer.append("batch", asdict(self.tally) | about, self.batch.digest)
        note_low_pools(self.writer, self.settings, version_record(self.writer, self.version.number))
        return record.body

    def _without_repeats(self, part: Part) -> Part | None:
        """A row whose id, time and values an earlier batch had is that same row, sent again."""
        ids, first_step = part.table.ids, self.tally.first_step
        if ids is None or part.contents is None or first_step == 1 or not may_hold_ids(self.writer, ids):
            return part
        found = steps_of_ids(self.writer, ids.unique().tolist(), "content")
        known = {(id, content) for id, step, content in found if step < first_step}
        if not known:
            return part
        new = np.array([row not in known for row in zip(ids.tolist(), part.contents.tolist(), strict=True)])
        self.tally.repeated_rows += int((~new).sum())
        return Part.of(part.number, part.table.take(new), self.version) if new.any() else None

    def _heed(self, checks: CheckReport) -> None:
        if blocking := checks.blocking(self.settings.missing.mcar == "enforce"):
            details = " ".join(check.detail for check in blocking)
            raise UnfitBatchError(f"{details} Mend the rows, or set missing.mcar to warn.")
        noted = {check["name"] for check in self.tally.failed_checks}
        self.tally.failed_checks += [c.to_json() for c in checks.checks if not c.passed and c.name not in noted]

    def _decide(self, part: Part) -> None:
        model, state, policy, table = self.version.model, self.state, self.policy, part.table
        scored = part.scored or self.score(model, table.frame, policy.parts.per_context)
        # BH's state lists a window of p-values, too much to keep with every small batch.
        at_checkpoint = -state.step % _CHECKPOINT_STEPS < len(table)
        rule = state.rule if at_checkpoint or not policy.is_bh else None
        before = {"rule": rule, "cursors": dict(self.pool.cursors) if policy.mode == "fresh" else {}}
        decided, after = decide(model, policy, scored, self.pool, StreamState(state.step, state.rule))
        state.step, state.rule = after.step, after.rule
        drifting, began = drift.watch(self.settings, state, self.shelf, scored)
        self.tally.drift += [{"step": int(decided.step[signal.pop("row")]), **signal} for signal in began]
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
            "content": 0 if part.contents is None else part.contents,
            "batch": self.tally.number,
            "model_version": self.version.number,
            "decided_at": at,
        }
        digests = add_part(self.writer, columns, table.frame, reasons)
        keys = scored.contexts.row_keys() if policy.parts.per_context else np.full(len(table), POOLED)
        body = {
            "first_step": int(decided.step[0]),
            "last_step": state.step,
            "batch": self.tally.number,
            "batch_name": self.batch.name,
            "model_version": self.version.number,
            "policy": asdict(policy) | {"size": policy.calibration_size},
            "before": before,
            "window_ends": self.shelf.window_ends,
            "uncalibrated": sorted(set(keys[~decided.calibrated].tolist())),
            "digests": digests,
        }
        self.writer.append("part", body, at=at)

    def _count(self, decided: Decisions, scored: Scored, labels: np.ndarray) -> None:
        state, tally, fresh = self.state, self.tally, self.policy.mode == "fresh"
        happened = events(decided.alarm, labels, decided.queried, decided.rows_used)
        state.totals = (state.totals + happened.sum(axis=1)).tolist()
        state.sums = decayed_sums(happened, self.policy.delta, np.array(state.sums))[:, -1].tolist()
        tally.rows += len(labels)
        tally.alarms += int(decided.alarm.sum())
        tally.queries += int(decided.queried.sum())
        tally.rows_used += int(decided.rows_used.sum())
        tally.without_guarantee += len(labels) if self.policy.guarantee == "none" else int((~decided.calibrated).sum())
        state.fresh_steps += len(labels) * fresh
        for key, rows in scored.contexts.groups().items():
            known = key in self.version.model.parts or self.shelf.serves(key)
            # Unseen contexts share one entry, or a stray column of ids would swell the state.
            counts = state.contexts.setdefault(key if known else "(unseen)", {})
            for name, more in {
                "rows": len(rows),
                "alarms": decided.alarm[rows].sum(),
                "queries": decided.queried[rows].sum(),
            }.items():
                counts[name] = counts.get(name, 0) + int(more)
            if fresh and (spent := int(decided.rows_used[rows].sum())):
                pool_key = key if self.policy.parts.per_context else POOLED
                state.fresh_spent[pool_key] = state.fresh_spent.get(pool_key, 0) + spent
        # A row that served in a window is no longer fresh, should the mode change.
        cursors = self.pool.cursors
        cursors |= {key: max(end, cursors.get(key, 0)) for key, end in self.shelf.window_ends.items()}
        state.pool_cursors[self.version.inputs.signature] = cursors

    def _explain(self, table: Table, decided: pd.DataFrame) -> dict[int, Any]:
        rows = np.flatnonzero(decided["alarm"])[: max(0, _EXPLAINED_ALARMS - self.tally.alarms)]
        if not len(rows):
            return {}
        alarms = self._described(table, decided, rows)
        self.tally.first_alarms += alarms[: _LISTED_ALARMS - len(self.tally.first_alarms)]
        return {alarm["step"]: alarm["reasons"] for alarm in alarms}

    def _note_unusual(self, table: Table, decided: pd.DataFrame) -> None:
        if self.tally.alarms:
            self.tally.most_unusual = []
            return
        rows = np.lexsort((-decided["score"], decided["z"]))[:_LISTED_UNUSUAL]
        candidates = self.tally.most_unusual + self._described(table, decided, rows)
        self.tally.most_unusual = sorted(candidates, key=lambda row: row["z"])[:_LISTED_UNUSUAL]

    def _described(self, table: Table, decided: pd.DataFrame, rows: np.ndarray) -> list[dict[str, Any]]:
        reasons = explain(self.version.model, table.frame.iloc[rows], self.policy.parts.per_context)
        chosen = decided.iloc[rows][["step", "context", "z", "threshold", "guarantee"]].to_dict("records")
        ids = [str(row["step"]) for row in chosen] if table.ids is None else table.ids.iloc[rows].tolist()
        return [{"id": id, **row, "reasons": why} for id, row, why in zip(ids, chosen, reasons, strict=True)]


def _iso(times: pd.Series) -> Any:
    """UTC text of one width, so that it sorts and compares as time does."""
    moments = times.to_numpy(dtype="datetime64[us]")
    return np.where(np.isnat(moments), None, np.datetime_as_string(moments, timezone="UTC").astype(object))
