"""Recomputing decisions from the stored inputs, models and calibration rows."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.log import log
from cppcoad.review.holding import Grouping, hold_back
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import read_times
from cppcoad.stream.incidents import IncidentTracker
from tasks.ledger.decisions.chunks import chunk_inputs, has_inputs
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import ACTION, CHUNK, EPOCH, TRIAGE, Record
from tasks.ledger.records.stream import ChunkRecord
from tasks.models.kinds import KINDS, kind_of
from tasks.models.loading import load_version
from tasks.stream.detection.grouping import tracker_from
from tasks.stream.detection.triage import load_triage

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


def replay(settings: Settings, view: View, first_batch: int = 1, last_batch: int | None = None) -> ReplayResult:
    """The threshold state and the open incidents are carried on, so only the first chunk's are taken on trust.

    So are the open incidents after a person has changed them.
    """
    if last_batch is not None and last_batch < first_batch:
        raise InputError(f"--to-batch {last_batch} comes before --from-batch {first_batch}. Swap them.")
    listed: list[Difference] = []
    count = steps = skipped = broken_batch = 0
    versions: set[int] = set()
    run = _Replay(settings, view)
    for record in run.records(first_batch, last_batch):
        if EPOCH.matches(record):
            run.start_epoch()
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


class _Replay:
    def __init__(self, settings: Settings, view: View) -> None:
        self._view, self._version, load = view, 0, partial(load_version, settings, view)
        self._replayers = {kind: kind.replayer(view, load) for kind in KINDS}
        self._incidents: IncidentTracker | None = None
        self._seq = 0
        self._triage = lru_cache(maxsize=1)(partial(load_triage, view))

    def records(self, first_batch: int, last_batch: int | None) -> Iterator[Record[object]]:
        """The chunks and epochs of these batches, after those that lead up to them."""
        lead: list[Record[object]] = []
        for record in self._view.records(CHUNK, EPOCH):
            if not CHUNK.matches(record):
                lead = [record]
                continue
            if last_batch and record.body["batch"] > last_batch:
                return
            self._replayers[kind_of(record.body)].lead(lead, record)
            if record.body["batch"] >= first_batch:
                yield from (*(each for each in lead if each is not record), record)
                lead = []

    def start_epoch(self) -> None:
        for replayer in self._replayers.values():
            replayer.reset(new_epoch=True)

    def can_run(self, body: ChunkRecord) -> bool:
        return has_inputs(self._view, body["last_step"]) and self._replayers[kind_of(body)].can_run(body)

    def skip(self, body: ChunkRecord) -> Iterable[Difference]:
        """What would have been carried on is taken from the next record that gives it."""
        self._incidents = None
        self._replayers[kind_of(body)].reset()
        return ()

    def chunk(self, record: Record[ChunkRecord], is_asked_for: bool) -> Iterable[Difference]:
        body, replayer = record.body, self._replayers[kind_of(record.body)]
        if self._version != body["model_version"]:
            log.info(f"Replaying from step {body['first_step']:,} with model version {body['model_version']}")
            self._version = body["model_version"]
        stored = stored_decisions(self._view, body["first_step"], body["last_step"]).to_pandas()

        def whole_chunk(was: str, now: str) -> list[Difference]:
            replayer.reset()
            return [{"step": body["first_step"], "column": "part", "stored": was, "replayed": now}]

        if len(stored) != len(inputs := chunk_inputs(self._view, record)):
            return whole_chunk(f"{len(stored)} decisions", f"{len(inputs)} decisions")
        times = read_times(stored["time"]) if "incidents" in body else np.empty(0, dtype=np.int64)
        try:
            decided, contexts, guarantee, traits = replayer.decide(record, inputs, times)
        except PoolExhaustedError:
            return whole_chunk("decided", "the pool lacks its rows")
        again = decided.frame(None, contexts, guarantee).drop(columns="id").assign(pool_start=decided.pool_start)
        if not is_asked_for:
            return ()
        grouping, is_held, again["triage_score"] = None, np.zeros(len(again), dtype=bool), np.nan
        if "incidents" in body:
            if (action := self._view.before(ACTION, record.seq)) and action.seq > self._seq:
                self._incidents = None
            self._seq = record.seq
            self._incidents = self._incidents or tracker_from(self._view, body["incidents"]["count"], record.seq)
            entities = ContextSpec("entity" if stored["entity"].notna().any() else None).assign(stored)
            again["incident"] = self._incidents.add(decided, entities, times, body["incidents"]["gap"], lambda _: [])
            grouping = Grouping(self._incidents, again["incident"].to_numpy(), entities, times)
        if triage := self._triage(self._view.before(TRIAGE, record.seq)):
            by_incident = kind_of(body).case == "incident"
            again["triage_score"], is_held = hold_back(triage, decided, traits, grouping, by_incident)
        # Where an alarm differs, that is the one difference.
        again["notify"] = (stored["alarm"] == 1) & ~is_held
        filled = {"incident": stored["incident"].fillna(0), "notify": stored["notify"].fillna(stored["alarm"])}
        return _differences(stored.assign(**filled).astype({"incident": int, "notify": bool}), again)


def _differences(stored: pd.DataFrame, again: pd.DataFrame) -> Iterator[Difference]:
    for name in again:
        old, new = stored[name].to_numpy(), again[name].to_numpy()
        same = np.isclose(old.astype(float), new, _TOLERANCE, 0, equal_nan=True) if new.dtype == float else old == new
        rows = np.flatnonzero(~same)
        for step, was, now in zip(again["step"].iloc[rows], old[rows].tolist(), new[rows].tolist(), strict=True):
            yield {"step": step, "column": name, "stored": was, "replayed": now}
