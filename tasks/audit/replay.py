"""Recomputing decisions from the stored inputs, models and calibration rows."""

import logging
from collections.abc import Iterator
from typing import TypedDict

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import Pool, PoolScores
from tasks.calibration.store import LedgerStore
from tasks.ledger.chain import Record
from tasks.ledger.chunks import chunk_inputs
from tasks.ledger.decisions import stored_decisions
from tasks.ledger.ledger import View
from tasks.ledger.record_kinds import CHUNK, EPOCH
from tasks.ledger.row_notes import degraded_rows
from tasks.ledger.stream_records import ChunkRecord
from tasks.registry.versions import load_version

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
    """The threshold state is carried from chunk to chunk, so only the first chunk's is taken on trust."""
    if last_batch is not None and last_batch < first_batch:
        raise InputError(f"--to-batch {last_batch} comes before --from-batch {first_batch}. Swap them.")
    listed: list[Difference] = []
    count = steps = 0
    versions: set[int] = set()
    state, store = None, None
    for record in _records_to_replay(view, first_batch, last_batch):
        if EPOCH.matches(record):
            state = StreamState(record.body["first_step"] - 1)
            continue
        assert CHUNK.matches(record)
        body = record.body
        if store is None or store.version.number != body["model_version"]:
            log.info(f"Replaying from step {body['first_step']:,} with model version {body['model_version']}")
            store = LedgerStore(view, load_version(settings, view, body["model_version"]))
        state = state or StreamState(body["first_step"] - 1, body["before"]["rule"] or {})
        differences, state = _replay_chunk(view, record, store, state)
        if body["batch"] >= first_batch:
            for difference in differences:
                count += 1
                listed += [difference][: _MOST_LISTED - len(listed)]
            steps += body["last_step"] - body["first_step"] + 1
            versions.add(body["model_version"])
    return {
        "ok": not count,
        "decisions": steps,
        "model_versions": sorted(versions),
        "differences": count,
        "first": listed,
    }


def _records_to_replay(view: View, first_batch: int, last_batch: int | None) -> Iterator[Record[object]]:
    """The chunks and epochs of these batches, led up to from the last record that gives the threshold state."""
    lead: list[Record[object]] = []
    for record in view.records(CHUNK, EPOCH):
        if not CHUNK.matches(record):
            lead = [record]
            continue
        if last_batch and record.body["batch"] > last_batch:
            return
        if lead and CHUNK.matches(lead[-1]) and record.body["before"]["rule"] is not None:
            lead = []
        lead.append(record)
        if record.body["batch"] >= first_batch:
            yield from lead
            lead = []


def _replay_chunk(
    view: View, record: Record[ChunkRecord], store: LedgerStore, state: StreamState
) -> tuple[Iterator[Difference], StreamState | None]:
    body, model = record.body, store.version.model
    policy = Policy(**body["policy"])
    inputs = chunk_inputs(view, record)
    scored = model.score(inputs, policy.method_spec.per_context)
    stored = stored_decisions(view, body["first_step"], body["last_step"]).to_pandas()

    def whole_chunk(was: str, now: str) -> Iterator[Difference]:
        yield {"step": body["first_step"], "column": "part", "stored": was, "replayed": now}

    try:
        pool = Pool(_ReplayStore(store, body), body["before"]["cursors"])
        decided, after = decide(model, policy, scored, pool, state, degraded_rows(inputs))
    except PoolExhaustedError:
        return whole_chunk("decided", "the pool lacks its rows"), None
    again = decided.frame(None, scored, policy).drop(columns="id").assign(pool_start=decided.pool_start)
    if len(stored) != len(again):
        return whole_chunk(f"{len(stored)} decisions", f"{len(again)} decisions"), after
    return _differences(stored, again), after


def _differences(stored: pd.DataFrame, again: pd.DataFrame) -> Iterator[Difference]:
    for name in again:
        old, new = stored[name].to_numpy(), again[name].to_numpy()
        same = np.isclose(old.astype(float), new, _TOLERANCE, 0, equal_nan=True) if new.dtype == float else old == new
        rows = np.flatnonzero(~same)
        for step, was, now in zip(again["step"].iloc[rows], old[rows].tolist(), new[rows].tolist(), strict=True):
            yield {"step": step, "column": name, "stored": was, "replayed": now}
