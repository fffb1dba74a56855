"""One random split: fit the models once, then let every method decide the same stream."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.model.fitting import fit_model, measure_trust, resolve_scorer
from cppcoad.model.model import Model, Scored
from cppcoad.model.split import Split, split_history
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import LOTS, Role, roles_by_lot
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.metrics import Rates, decayed_sums, events
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore, Pool
from tasks.experiments.study import Point, Study

_DEAL = np.array([Role.CALIBRATION, Role.SCORE, Role.TWIN, Role.CALIBRATION, Role.SCORE, Role.HOLDOUT])
_GENERATED_AT_ONCE = 4096


@dataclass(frozen=True)
class Trace:
    """What one method did on one stream. `totals` follows `cppcoad.stream.metrics.EVENTS`."""

    sfdr: np.ndarray
    power: np.ndarray
    cdar: np.ndarray
    totals: np.ndarray
    uncalibrated: int


@dataclass(frozen=True)
class Outcome:
    traces: dict[tuple[Point, str], Trace]
    trust: dict[Point, dict[str, float]]
    """γ of each context, by name."""
    pool_rows: dict[str, int]


@dataclass(frozen=True)
class Draw:
    """The stream comes out of the calibration third, and the nominal rest of that third is the pool.

    Under the recommended split, all rows but the stream's are then dealt anew.
    """

    split: Split
    stream: np.ndarray
    pool: np.ndarray
    seed: int


def draw_split(study: Study, run: int) -> Draw:
    """Roles are dealt within each class, so that every split has as many anomalies to learn from."""
    data, rng = study.dataset, np.random.default_rng([study.seed, 1, run])
    roles = np.empty(len(data), dtype=_DEAL.dtype)
    for members in (np.flatnonzero(data.is_anomaly), np.flatnonzero(~data.is_anomaly)):
        roles[rng.permutation(members)] = np.resize(_DEAL, len(members))
    stream, rest = np.split(rng.permutation(np.flatnonzero(roles == Role.CALIBRATION)), [study.steps])
    inputs, keys, plan = data.inputs, np.arange(len(data)), study.configs[study.main.score].split
    if plan != "paper":
        others = rng.permutation(np.setdiff1d(keys, stream))
        roles[others] = roles_by_lot(np.arange(len(others)) % LOTS, plan, data.is_anomaly[others])
        rest = others[roles[others] == Role.CALIBRATION]
    split = split_history(data.frame, inputs.features, inputs.context_spec, data.is_anomaly, roles, keys, plan)
    return Draw(split, stream, rest[~data.is_anomaly[rest]], int(rng.integers(2**62)))


def check_first_split(study: Study) -> None:
    """Raise now what the rows would make every split raise, without fitting anything."""
    pooled = draw_split(study, 0).split.by_context()[0]
    for config in study.configs.values():
        resolve_scorer(config, pooled)


def run_split(study: Study, run: int) -> Outcome:
    """The outcome depends on the seed and on `run` alone, wherever and beside whatever it is computed."""
    # The last bits of a sum depend on how many threads share it, and workers would fight over cores.
    with _thread_pools().limit(limits=1):
        draw = draw_split(study, run)
        traces, trust = {}, {}
        for score, config in study.configs.items():
            fitted = fit_model(draw.split, replace(config, seed=draw.seed))
            scored_split = _ScoredSplit(study, draw, fitted)
            nothing = draw.split.rows.take(draw.pool[:0]), draw.split.contexts.take(draw.pool[:0])
            for point in (point for point in study.policies if point.score == score):
                # Given no new rows, this weighs the holdout that it already has by this λ.
                model = measure_trust(fitted, *nothing, point.trust_decay, config.max_trust)
                trust[point] = {each.name: each.trust.gamma for each in model.context_models.values()}
                for name, policy in study.policies[point].items():
                    traces[point, name] = scored_split.trace(model, replace(policy, seed=draw.seed))
    contexts = draw.split.contexts
    counts = np.bincount(contexts.codes[draw.pool], minlength=len(contexts.keys))
    present = np.unique(contexts.codes)
    return Outcome(traces, trust, {contexts.names[code]: int(counts[code]) for code in present})


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _ScoredSplit:
    """A split's stream and calibration rows, scored once for pooled methods and once for the others."""

    def __init__(self, study: Study, draw: Draw, model: Model) -> None:
        self._draw, self._model, self._source = draw, model, study.dataset.source
        self._labels = draw.split.is_anomaly[draw.stream].astype(float)
        self._scored: dict[bool, tuple[Scored, MemoryStore]] = {}

    def trace(self, model: Model, policy: Policy) -> Trace:
        per_context = policy.method_spec.per_context
        if per_context not in self._scored:
            stream = self._score(self._draw.stream, per_context)
            self._scored[per_context] = stream, self._store(per_context, policy.mode == "fresh")
        stream, store = self._scored[per_context]
        try:
            decisions, _ = decide(model, policy, stream, Pool(store), StreamState())
        except PoolExhaustedError as error:
            raise InputError(
                f"In `fresh` mode {policy.method} reads up to {policy.calibration_size:,} new nominal rows a "
                f"step, and a split's {len(self._draw.pool):,} do not last for {len(self._labels):,} steps "
                f"(they ran out in context {', '.join(map(repr, error.needed))}). Use --set "
                "calibration.mode=reuse, or fewer --steps, a smaller calibration.size or other --methods."
            ) from error
        happened = events(decisions.alarm, self._labels, decisions.queried, decisions.rows_used)
        rates = Rates.of(decayed_sums(happened, policy.delta), policy.eta)
        uncalibrated = int((~decisions.calibrated).sum())
        return Trace(rates.sfdr_low, rates.power_low, rates.cdar.copy(), happened.sum(axis=1), uncalibrated)

    def _score(self, positions: np.ndarray, per_context: bool) -> Scored:
        split = self._draw.split
        return self._model.score_prepared(split.rows.take(positions), split.contexts.take(positions), per_context)

    def _store(self, per_context: bool, fresh: bool) -> MemoryStore:
        supplied = fresh and self._source is not None
        store = MemoryStore(self._generate, frozenset(self._model.context_models)) if supplied else MemoryStore()
        scored = self._score(self._draw.pool, per_context)
        groups = scored.contexts.groups() if per_context else {POOLED: np.arange(len(scored.scores))}
        for key, positions in groups.items():
            store.add(key, scored.scores[positions])
        return store

    def _generate(self, key: str, count: int, received: int) -> np.ndarray:
        """Always as many rows, whatever `count`: no method's rows may depend on which methods ran before."""
        assert self._source is not None
        model = self._model
        rows = self._source(model.context_name(key), _GENERATED_AT_ONCE, self._draw.seed + received)
        return model.score_as(key, model.features.prepare(rows))
