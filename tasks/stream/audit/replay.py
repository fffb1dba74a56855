"""Recomputing decisions from the stored inputs, models and calibration rows."""

import logging
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NotRequired, TypedDict

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.rows.contexts import Contexts, ContextSpec
from cppcoad.rows.times import read_times
from cppcoad.series import GUARANTEE
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.incidents import IncidentTracker
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import Pool, PoolScores
from cppcoad.thresholds.protocol import ThresholdState
from tasks.ledger.decisions.chunks import chunk_inputs, has_inputs
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.decisions.row_notes import degraded_rows
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import Record
from tasks.ledger.records.kinds import CHUNK, EPOCH
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.loading import load_version
from tasks.models.pool.store import LedgerStore
from tasks.stream.detection.grouping import tracker_from

if TYPE_CHECKING:
    from tasks.stream.audit.series_replay import SeriesReplay

log = logging.getLogger("cppcoad")
_MOST_LISTED = 50
_TOLERANCE = 1e-9
"""Another processor may round the last bits of a number differently. Flags and counts must be equal."""


class Difference(TypedDict):
    step: int
    column: str
    stored: object
    replayed: object


class ReplayResult(TypedDict):
    ok: bool
    decisions: int
    model_versions: list[int]
    differences: int
    first: list[Difference]
    skipped: NotRequired[int]
    """Present if inputs were dropped: their decisions, and those that cannot be recomputed without them."""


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


def replay(settings: Settings, view: View, first_batch: int = 1, last_batch: int | None = None) -> ReplayResult:
    """The threshold state and the open incidents are carried on, so only the first chunk's are taken on trust."""
    if last_batch is not None and last_batch < first_batch:
        raise InputError(f"--to-batch {last_batch} comes before --from-batch {first_batch}. Swap them.")
    listed: list[Difference] = []
    count = steps = skipped = broken_batch = 0
    versions: set[int] = set()
    run = _Replay(settings, view)
    for record in _records_to_replay(view, first_batch, last_batch):
        if EPOCH.matches(record):
            run.threshold_state = {}
            continue
        assert CHUNK.matches(record)
        body = record.body
        rows, is_asked_for = body["last_step"] - body["first_step"] + 1, body["batch"] >= first_batch
        can_run = run.can_run(body)
        # Incidents are on record between batches only, so no batch can be taken up half way.
        broken_batch = broken_batch if can_run else body["batch"]
        is_compared = is_asked_for and body["batch"] != broken_batch
        differences = run.chunk(record, is_compared) if can_run else run.skip(body)
        skipped += rows * (is_asked_for and not is_compared)
        if is_compared:
            for difference in differences:
                count += 1
                listed += [difference][: _MOST_LISTED - len(listed)]
            steps += rows
            versions.add(body["model_version"])
    result: ReplayResult = {
        "ok": not count,
        "decisions": steps,
        "model_versions": sorted(versions),
        "differences": count,
        "first": listed,
    }
    return {**result, "skipped": skipped} if skipped else result


def _records_to_replay(view: View, first_batch: int, last_batch: int | None) -> Iterator[Record[object]]:
    """The chunks and epochs of these batches, led up to from the last record that gives the threshold state."""
    lead: list[Record[object]] = []
    for record in view.records(CHUNK, EPOCH):
        if not CHUNK.matches(record):
            lead = [record]
            continue
        if last_batch and record.body["batch"] > last_batch:
            return
        if "series" in record.body:
            if record.body["batch"] < first_batch:
                continue  # `SeriesReplay` has a lead of its own.
        elif lead and CHUNK.matches(lead[-1]) and record.body["before"]["rule"] is not None:
            lead = []
        lead.append(record)
        if record.body["batch"] >= first_batch:
            yield from lead
            lead = []


class _Replay:
    def __init__(self, settings: Settings, view: View) -> None:
        self._settings, self._view = settings, view
        self.threshold_state: ThresholdState | None = None
        self._store: LedgerStore | None = None
        self._incidents: IncidentTracker | None = None
        self._version, self._has_skipped = 0, False

    def can_run(self, body: ChunkRecord) -> bool:
        if not has_inputs(self._view, body["last_step"]):
            return False
        if "series" in body:
            return not (retention := self._view.archive.retention) or retention["pasts"] != "lost"
        return not self._has_skipped or self.threshold_state is not None or body["before"]["rule"] is not None

    def skip(self, body: ChunkRecord) -> Iterable[Difference]:
        """What would have been carried on is taken from the next record that gives it."""
        self._has_skipped, self._incidents = True, None
        self.threshold_state = self.threshold_state if "series" in body else None
        return ()

    def chunk(self, record: Record[ChunkRecord], is_asked_for: bool) -> Iterable[Difference]:
        body = record.body
        if self._version != body["model_version"]:
            log.info(f"Replaying from step {body['first_step']:,} with model version {body['model_version']}")
            self._version = body["model_version"]
        stored = stored_decisions(self._view, body["first_step"], body["last_step"]).to_pandas()

        def whole_chunk(was: str, now: str) -> list[Difference]:
            return [{"step": body["first_step"], "column": "part", "stored": was, "replayed": now}]

        if len(stored) != len(inputs := chunk_inputs(self._view, record)):
            self.threshold_state = None
            return whole_chunk(f"{len(stored)} decisions", f"{len(inputs)} decisions")
        times = read_times(stored["time"]) if "incidents" in body else np.empty(0, dtype=np.int64)
        try:
            if "series" in body:
                (decided, contexts), guarantee = self._series.decide(record, inputs, times), GUARANTEE
            else:
                decided, contexts, guarantee = self._decide_table(body, inputs)
        except PoolExhaustedError:
            self.threshold_state = None
            return whole_chunk("decided", "the pool lacks its rows")
        again = decided.frame(None, contexts, guarantee).drop(columns="id").assign(pool_start=decided.pool_start)
        if "incidents" in body and is_asked_for:
            self._incidents = self._incidents or tracker_from(self._view, body["incidents"]["count"], record.seq)
            entities = ContextSpec("entity" if stored["entity"].notna().any() else None).assign(stored)
            again["incident"] = self._incidents.add(decided, entities, times, body["incidents"]["gap"], lambda _: [])
        return _differences(stored.assign(incident=stored["incident"].fillna(0).astype(int)), again)

    @cached_property
    def _series(self) -> "SeriesReplay":
        from tasks.stream.audit.series_replay import SeriesReplay  # Only series need the compiler.

        return SeriesReplay(self._settings, self._view)

    def _decide_table(self, body: ChunkRecord, inputs: pd.DataFrame) -> tuple[Decisions, Contexts, str]:
        if self._store is None or self._store.version.number != self._version:
            self._store = LedgerStore(self._view, load_version(self._settings, self._view, self._version))
        model, policy = self._store.version.table_model, Policy(**body["policy"])
        scored = model.score(inputs, policy.method_spec.per_context)
        carried = (body["before"]["rule"] or {}) if self.threshold_state is None else self.threshold_state
        pool = Pool(_ReplayStore(self._store, body), body["before"]["cursors"])
        state = StreamState(body["first_step"] - 1, carried)
        decided, after = decide(model, policy, scored, pool, state, degraded_rows(inputs))
        self.threshold_state = after.threshold_state
        return decided, scored.contexts, self._store.version.guarantee(policy)


def _differences(stored: pd.DataFrame, again: pd.DataFrame) -> Iterator[Difference]:
    for name in again:
        old, new = stored[name].to_numpy(), again[name].to_numpy()
        same = np.isclose(old.astype(float), new, _TOLERANCE, 0, equal_nan=True) if new.dtype == float else old == new
        rows = np.flatnonzero(~same)
        for step, was, now in zip(again["step"].iloc[rows], old[rows].tolist(), new[rows].tolist(), strict=True):
            yield {"step": step, "column": name, "stored": was, "replayed": now}
