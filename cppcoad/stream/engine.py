"""From scores to decisions. The library, the flows and the experiments all decide here."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cppcoad.errors import InputError, PoolExhaustedError
from cppcoad.model.model import Model, Scored
from cppcoad.pvalues import active_p_value, at_least, gate_asks, outranking, proxy_p_value, real_p_value
from cppcoad.rows.contexts import EVERYTHING, POOLED, Contexts
from cppcoad.scoring.guard import wrap_user_errors
from cppcoad.stream.changes import Changes
from cppcoad.stream.draws import draws_for
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import Pool
from cppcoad.stream.tails import far_fence, far_threshold, rank_among_others
from cppcoad.thresholds.bh import reach
from cppcoad.thresholds.protocol import Refine, ThresholdState

_FIRST_PIECE = 8
_DEGRADED = "degraded"
"""The key, in a shipped rule's state, of the state of its second run over degraded rows."""


@dataclass(frozen=True)
class StreamState:
    """`step` counts the rows decided so far."""

    step: int = 0
    threshold_state: ThresholdState = field(default_factory=dict)


@dataclass(frozen=True)
class Decisions:
    """One entry a row. `q` and `p` are NaN where they were not computed."""

    step: np.ndarray
    score: np.ndarray
    q: np.ndarray
    queried: np.ndarray
    rows_used: np.ndarray
    pool_start: np.ndarray
    """The position in the pool of the first calibration row used, or -1."""
    p: np.ndarray
    z: np.ndarray
    threshold: np.ndarray
    alarm: np.ndarray
    calibrated: np.ndarray
    covered: np.ndarray
    """Calibrated and not degraded: the rows that have the policy's guarantee."""
    misdated: np.ndarray | None = None
    """Rows whose time cannot be right, and must move no incident."""
    past_limit: np.ndarray | None = None
    """Rows with a value past a hard limit, which triage never holds back."""
    changes: Changes | None = None

    def frame(self, ids: Any, contexts: Contexts, guarantee: str, **more: Any) -> pd.DataFrame:
        guarantees = pd.array(["none", guarantee], dtype="str")
        columns = {
            "step": self.step,
            "id": self.step if ids is None else ids,
            "context": contexts.name_column(),
            **{name: getattr(self, name) for name in _SHOWN},
            "guarantee": guarantees.take(self.covered.astype(np.intp)),
        }
        return pd.DataFrame(columns | more, copy=False)


_SHOWN = ("score", "q", "queried", "rows_used", "p", "z", "threshold", "alarm")


def decide(
    model: Model, policy: Policy, scored: Scored, pool: Pool, state: StreamState, degraded: np.ndarray | None = None
) -> tuple[Decisions, StreamState]:
    """Decide the next rows of a stream. In `fresh` mode this spends rows of `pool`.

    `degraded` marks rows whose p-values cannot be trusted. They have no guarantee, spend no fresh row, and
    raise no threshold but each other's.
    """
    batch = _Batch(model, policy, scored, pool, state.step + 1, degraded)
    if isinstance(policy.rule, str):
        threshold, threshold_state = batch.run(state.threshold_state)
        if _DEGRADED in state.threshold_state:
            threshold_state = {_DEGRADED: state.threshold_state[_DEGRADED]} | threshold_state
    else:
        threshold, threshold_state = batch.run_own_rule(state.threshold_state)
    return batch.decisions(threshold), StreamState(state.step + len(threshold), threshold_state)


class _Batch:
    """`z` starts as what is known without real rows, which is a lower bound wherever `asks` is set."""

    def __init__(
        self, model: Model, policy: Policy, scored: Scored, pool: Pool, first_step: int, degraded: np.ndarray | None
    ) -> None:
        count = len(scored.scores)
        self.model, self.policy, self.pool, self.scores = model, policy, pool, scored.scores
        self.names = dict(zip(scored.contexts.keys, scored.contexts.names, strict=True))
        self.size, self.precedented = policy.calibration_size, scored.precedented
        self.steps = np.arange(first_step, first_step + count)
        self.draws = draws_for(policy.seed, first_step, count)
        self.tie = self.draws.tie if policy.ties == "random" else np.ones(count)
        self.q, self.p = np.full(count, np.nan), np.full(count, np.nan)
        self.z, self.trust = np.zeros(count), np.zeros(count)
        self.asks, self.queried = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        self.degraded, self.calibrated = degraded, np.ones(count, dtype=bool)
        self.covered = self.calibrated.copy() if degraded is None else ~degraded
        self.rows_used, self.pool_start = np.zeros(count, dtype=np.int64), np.full(count, -1)
        if policy.method_spec.per_context:
            self.keys, self.codes = scored.contexts.keys, scored.contexts.codes
            self.groups = scored.contexts.groups()
        else:
            self.keys, self.codes = [POOLED], np.zeros(count, dtype=np.int16)
            self.groups = {POOLED: np.arange(count)}
        self._windows: dict[str, tuple[int, int]] = {}
        self._window_z = np.empty(count)
        self._floor = np.zeros(count)
        """The least threshold of each row, which only `bh` raises, for far rows."""
        # A memoryview reads and writes one cell several times faster than its array does.
        self._cells: list[Any] = [each.data for each in (self.asks, self.codes, self.queried, self._window_z)]
        for key, rows in self.groups.items():
            if len(others := self._after_stand_in(key, rows)):
                self._consult_twin(key, others)

    def _after_stand_in(self, key: str, rows: np.ndarray) -> np.ndarray:
        """Ranks among the holdout the rows that get no calibration rows, and returns the others."""
        if not self.policy.method_spec.uses_pool:
            return rows
        if not self.pool.store.serves(key):
            self.calibrated[rows] = self.covered[rows] = False
            ranked, rows = rows, rows[:0]
        elif self.degraded is not None and self.policy.mode == "fresh":
            ranked, rows = rows[self.degraded[rows]], rows[~self.degraded[rows]]
        else:
            return rows
        self.z[ranked] = self._p_among(self._stand_in(key), ranked)
        self._mark_far(self._stand_in(key), len(self._stand_in(key)), ranked)
        return rows

    def _consult_twin(self, key: str, rows: np.ndarray) -> None:
        context_model, scores, evidence = (
            self.model.context_model(key),
            self.scores[rows],
            self.policy.method_spec.evidence,
        )
        if evidence == "training":
            self.z[rows] = at_least(context_model.training_scores, scores) / len(context_model.training_scores)
        elif evidence == "proxy":
            self.z[rows] = self.q[rows] = proxy_p_value(context_model.trust.twin_scores, scores, self.draws.twin[rows])
        elif evidence == "active":
            self.q[rows] = proxy = proxy_p_value(context_model.trust.twin_scores, scores, self.draws.twin[rows])
            self.asks[rows] = asks = gate_asks(proxy, context_model.trust.gamma, self.draws.gate[rows])
            self.z[rows], self.trust[rows] = np.where(asks, 0.0, proxy), context_model.trust.gamma
        else:
            self.asks[rows] = True
            if evidence == "screen":
                trust = context_model.trust.tail_checked if self.policy.is_bh else context_model.trust
                self.z[rows] = self.q[rows] = trust.screen(scores, self.tie[rows])

    def _stand_in(self, key: str) -> np.ndarray:
        """What a context without calibration rows is compared with. It carries no guarantee."""
        context_model = self.model.context_model(key)
        return (context_model if context_model.scorer else self.model.context_models[POOLED]).trust.holdout

    def _p_among(self, real: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return real_p_value(*outranking(real, self.scores[rows]), self.tie[rows], len(real))

    def _mark_far(self, reference: np.ndarray, pool_rows: int, rows: np.ndarray) -> None:
        """BH cannot start on one row, whose P is about 1/(n + 1) however far out it lies."""
        if self.policy.is_bh and pool_rows:
            far = rows[self.scores[rows] > far_fence(reference, self.model.anomaly_level)]
            far = far if self.precedented is None else far[~self.precedented[far]]
            self._floor[far] = active_p_value(np.full(len(far), far_threshold(pool_rows)), self.trust[far])

    def run(self, threshold_state: ThresholdState) -> tuple[np.ndarray, ThresholdState]:
        fresh = self.policy.mode == "fresh"
        if self.policy.is_bh and fresh:
            for key, rows in self.groups.items():
                self._mark_far(self._stand_in(key), self.size, rows[self.asks[rows]])
        if self.policy.method_spec.evidence == "screen" or self.policy.stops_early:
            # What is read depends on the step's threshold, so the rule calls back for it.
            query = self._query_fresh if fresh else self._query_window
            # BH counts only the steps that it calls back for, and a Z that is final must count.
            bounds = np.where(self.asks, self.z, 0.0) if self.policy.is_bh else self.z.copy()
            return self._run_rule(bounds, threshold_state, query)
        if fresh:
            for row in np.flatnonzero(self.asks).tolist():
                self._query_fresh(row, np.inf)
        else:
            self.queried = self.asks
            for key, rows in self.groups.items():
                if self.asks[rows].any():
                    self._read_window(key)
                    if not self._windows[key][1]:
                        self.calibrated[rows] = ~self.asks[rows]
                        self.covered[rows] &= self.calibrated[rows]
        return self._run_rule(self._final_z(), threshold_state)

    def _run_rule(self, z: np.ndarray, state: ThresholdState, *refine: Refine) -> tuple[np.ndarray, ThresholdState]:
        """Degraded rows earn nothing in the stream's run, so a dead sensor would leave its thresholds at their least.

        A second run over those rows alone lets them earn for each other, and each gets the higher threshold.
        """
        rule = self.policy.threshold_rule
        threshold, after = rule.run(z, self.covered, state, *refine)
        if self.degraded is None or not len(rows := np.flatnonzero(self.degraded)):
            return threshold, after
        refine_own = (lambda at, level: refine[0](int(rows[at]), level)) if refine else None
        own, own_state = rule.run(z[rows], np.ones(len(rows), dtype=bool), state.get(_DEGRADED, {}), refine_own)
        threshold[rows] = np.maximum(threshold[rows], own)
        return threshold, after | {_DEGRADED: own_state}

    def run_own_rule(self, threshold_state: ThresholdState) -> tuple[np.ndarray, ThresholdState]:
        with wrap_user_errors("The threshold rule"):
            threshold, threshold_state = self.run(deepcopy(threshold_state))
            threshold = np.asarray(threshold, dtype=float)
        if threshold.shape != self.z.shape:
            raise InputError("The threshold rule must give one threshold for each row.")
        if (self.asks & ~self.queried & (self.z <= threshold)).any():
            raise InputError(
                "The threshold rule did not call `refine`, so rows would alarm on a mere bound of their "
                "p-value. Call it, or set needs_full_z = True."
            )
        return threshold, threshold_state

    def _read_window(self, key: str) -> None:
        rows = self.groups[key][self.asks[self.groups[key]]]
        start, window = self.pool.window(key, self.size)
        self._windows[key] = start, len(window)
        # A window is empty where the context's only hope was a source, and that had no rows for it.
        reference = window if len(window) else self._stand_in(key)
        if self.policy.is_bh and self.policy.method_spec.evidence == "screen":
            rows = rows[self.z[rows] <= reach(self.policy.alpha)]  # No threshold has any other row queried.
        if self.policy.is_bh and self.policy.ties == "random" and len(window):
            top = rows[self.scores[rows] > window[-1]]
            if len(top):
                others = self.model.others_above(key, window[-1])
                self.tie[top] = rank_among_others(others, self.scores[top], self.tie[top])
        self.p[rows] = self._p_among(reference, rows)
        self._window_z[rows] = self._combine(self.p[rows], rows)
        self._mark_far(reference, len(reference), rows)

    def _query_window(self, row: int, threshold: float) -> float:
        asks, codes, queried, window_z = self._cells
        if not asks[row]:
            return float(self.z[row])
        if (key := self.keys[codes[row]]) not in self._windows:
            self._read_window(key)
        queried[row] = True
        if not self._windows[key][1]:
            self.calibrated[row] = self.covered[row] = False
        return window_z[row]

    def _query_fresh(self, row: int, threshold: float) -> float:
        """P only grows as rows are read, so once Z exceeds the threshold the rest cannot matter."""
        if not self.asks[row]:
            return float(self.z[row])
        key, score, tie = self.keys[self.codes[row]], self.scores[row], float(self.tie[row])
        # Under BH any Z within α may count towards later thresholds.
        decisive = max(self.policy.alpha, self._floor[row]) if self.policy.is_bh else threshold
        stop_above = decisive if self.policy.stops_early else np.inf
        wanted = 0 if self.policy.stops_early else self.size
        while True:
            real = self.pool.peek(key, wanted)
            above, equal = np.count_nonzero(real > score), np.count_nonzero(real == score)
            if len(real) == self.size or self._combine(real_p_value(above, equal, tie, self.size), row) > stop_above:
                break
            if len(real) < wanted:
                raise PoolExhaustedError(self._shortfall(row))
            wanted = min(max(_FIRST_PIECE, 2 * wanted), self.size)
        hits = np.zeros((2, len(real) + 1), dtype=np.intp)
        hits[0, 1:], hits[1, 1:] = real > score, real == score
        so_far = hits.cumsum(axis=1)
        p = real_p_value(so_far[0], so_far[1], tie, self.size)
        z = self._combine(p, row)
        used = min(int(z.searchsorted(stop_above, side="right")), self.size)
        if used:
            self.pool_start[row] = self.pool.spend(key, used)
        self.queried[row], self.rows_used[row], self.p[row], self.z[row] = True, used, p[used], z[used]
        return float(z[used])

    def _combine(self, real: np.ndarray, rows: np.ndarray | int) -> np.ndarray:
        """P, P/(1 − γ) or max(P, h): γ is 0 without the active gate, and h is 0 without the screen.

        `bh` counts a skipped row as 1, so it needs no h in the Z of a queried one.
        """
        z = active_p_value(real, self.trust[rows])
        return z if self.policy.is_bh else np.maximum(z, self.z[rows])

    def _final_z(self) -> np.ndarray:
        return np.where(self.queried, self._window_z, self.z) if self._windows else self.z

    def _shortfall(self, row: int) -> dict[str, int]:
        needed = {}
        for key, rows in self.groups.items():
            most = int(self.asks[rows[rows >= row]].sum()) * self.size
            if (lacking := most - self.pool.unused(key, most)) > 0:
                needed[self.names[key] if key != POOLED else EVERYTHING] = lacking
        return needed

    def decisions(self, threshold: np.ndarray) -> Decisions:
        for key, (start, size) in self._windows.items():
            rows = self.groups[key][self.queried[self.groups[key]]]
            self.pool_start[rows], self.rows_used[rows] = start, size
        z = self._final_z()
        if self.policy.is_bh:
            # A row that the screen passed over has only a bound, which must not alarm.
            threshold = np.maximum(threshold, self._floor * (self.queried | ~self.asks))
        return Decisions(
            step=self.steps,
            score=self.scores,
            q=self.q,
            queried=self.queried,
            rows_used=self.rows_used,
            pool_start=self.pool_start,
            p=np.where(self.queried, self.p, np.nan),
            z=z,
            threshold=threshold,
            alarm=z <= threshold,
            calibrated=self.calibrated,
            covered=self.covered,
        )
