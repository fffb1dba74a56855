"""Recomputing decisions from the stored inputs, models and calibration rows."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import Pool, PoolScores
from tasks.calibration.store import LedgerStore
from tasks.ledger.chain import Record
from tasks.ledger.decisions import chunk_inputs, stored_decisions
from tasks.ledger.ledger import View
from tasks.registry.versions import load_version

log = logging.getLogger("cppcoad")
_MOST_LISTED = 50
_TOLERANCE = 1e-9
"""Another processor may round the last bits of a number differently. Flags and counts must be equal."""


class _ReplayStore:
    """The pool as a chunk's record says that it stood. It never calls a source."""

    def __init__(self, stored: LedgerStore, chunk: dict[str, Any]) -> None:
        self._stored, self._chunk = stored, chunk

    def serves(self, key: str) -> bool:
        return key not in self._chunk["uncalibrated"]

    def newest(self, key: str, count: int) -> PoolScores:
        return self._stored.before(key, self._chunk["window_ends"].get(key, 0), count)

    def starting_at(self, key: str, position: int, count: int) -> PoolScores:
        return self._stored.starting_at(key, position, count)

    def request_rows(self, key: str, count: int) -> bool:
        return False


def replay(settings: Settings, view: View, first_batch: int = 1, last_batch: int | None = None) -> dict[str, Any]:
    """The threshold state is carried from chunk to chunk, so only the first chunk's is taken on trust."""
    if last_batch is not None and last_batch < first_batch:
        raise InputError(f"--to-batch {last_batch} comes before --from-batch {first_batch}. Swap them.")
    listed: list[dict[str, Any]] = []
    count = steps = 0
    versions: set[int] = set()
    state, store = None, None
    for record in _records_to_replay(view, first_batch, last_batch):
        body = record.body
        if record.kind == "epoch":
            state = StreamState(body["first_step"] - 1)
            continue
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


def _records_to_replay(view: View, first_batch: int, last_batch: int | None) -> Iterator[Record]:
    """The chunks and epochs of these batches, led up to from the last record that gives the threshold state."""
    lead: list[Record] = []
    for record in view.records("part", "epoch"):
        batch = record.body.get("batch")
        if batch and last_batch and batch > last_batch:
            return
        if record.kind == "epoch" or (lead and record.body["before"]["rule"] is not None and lead[-1].kind == "part"):
            lead = []
        lead.append(record)
        if batch and batch >= first_batch:
            yield from lead
            lead = []


def _replay_chunk(
    view: View, record: Record, store: LedgerStore, state: StreamState
) -> tuple[Iterator[dict[str, Any]], StreamState | None]:
    body, model = record.body, store.version.model
    policy = Policy(**body["policy"])
    scored = model.score(chunk_inputs(view, record), policy.method_spec.per_context)
    stored = stored_decisions(view, body["first_step"], body["last_step"]).to_pandas()
    whole = {"step": body["first_step"], "column": "part"}
    try:
        decided, after = decide(
            model, policy, scored, Pool(_ReplayStore(store, body), body["before"]["cursors"]), state
        )
    except PoolExhaustedError:
        return iter([whole | {"stored": "decided", "replayed": "the pool lacks its rows"}]), None
    again = decided.frame(None, scored, policy).drop(columns="id").assign(pool_start=decided.pool_start)
    if len(stored) != len(again):
        return iter([whole | {"stored": f"{len(stored)} decisions", "replayed": f"{len(again)} decisions"}]), after
    return _differences(stored, again), after


def _differences(stored: Any, again: Any) -> Iterator[dict[str, Any]]:
    for name in again:
        old, new = stored[name].to_numpy(), again[name].to_numpy()
        same = np.isclose(old.astype(float), new, _TOLERANCE, 0, equal_nan=True) if new.dtype == float else old == new
        rows = np.flatnonzero(~same)
        for step, was, now in zip(again["step"].iloc[rows], old[rows].tolist(), new[rows].tolist(), strict=True):
            yield {"step": step, "column": name, "stored": was, "replayed": now}
