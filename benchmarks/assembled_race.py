"""What `assembled` runs in its environment: one stream, the same forests and the same calibration rows."""

import json
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import pandas as pd
from nonconform import ConformalDetector, Empirical, Split
from online_fdr.p_values.investing.lord.mem_decay import LORDMemoryDecay
from sklearn.base import BaseEstimator

from benchmarks.forests import Forests, by_context, fitted_forests, forests_of, model_of
from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from cppcoad import Detector, oran
from cppcoad.rows.features import infer_kinds
from cppcoad.rows.roles import Role, assign_roles, row_keys
from cppcoad.stream.metrics import Rates, decayed_sums, events, plain_rates
from cppcoad.stream.policy import Policy

_POLICY = Policy()
# The first is the very procedure that the two libraries make.
_OURS = [("c-coad", "lord"), ("c-pp-coad", "geometric"), ("c-pp-screen", "geometric")]


class _FittedForest(BaseEstimator):
    def __init__(self, forest: Any, random_state: int = 0) -> None:
        self.forest, self.random_state = forest, random_state  # nonconform warns if it cannot set a seed.

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.forest.predict_proba(X)[:, 1]


def race(steps: int) -> Iterator[Line]:
    history, stream = oran.generate(HISTORY_ROWS), oran.generate(steps, seed=1)
    labels = stream.pop(oran.LABEL).to_numpy(dtype=float)
    with fitted_forests() as fitted:
        detectors = [
            Detector(context=oran.CONTEXT, method=method, zeta=zeta).fit(history, oran.LABEL) for method, zeta in _OURS
        ]
    baseline, theirs = _assembled(forests_of(model_of(detectors[0]), fitted), _calibration_rows(history), stream)
    for (method, zeta), detector in zip(_OURS, detectors, strict=True):
        start = time.perf_counter()
        ours = detector.detect(stream)
        seconds = time.perf_counter() - start
        note = f"ours: {_quality(ours, labels)}; theirs: {_quality(theirs, labels)}"
        what = f"{method} with zeta {zeta}, {steps:,} rows, against nonconform and online-fdr"
        yield Line(what, seconds, baseline, 1, speed_up=True, note=note)


def _calibration_rows(history: pd.DataFrame) -> pd.DataFrame:
    rows = history.drop(columns=oran.LABEL)
    roles = assign_roles(row_keys(rows, infer_kinds(rows), None), None, _POLICY.seed)
    pool = rows[(roles == Role.CALIBRATION) & (history[oran.LABEL] == 0)]
    return pool.groupby(oran.CONTEXT).tail(_POLICY.calibration_size)


def _assembled(forests: Forests, calibration: pd.DataFrame, stream: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    detectors, sizes = {}, {}
    for key, (_, matrix) in by_context(calibration).items():
        detector = ConformalDetector(
            _FittedForest(forests[key]),
            Split(),
            Empirical(tie_break="randomized"),
            score_polarity="higher_is_anomalous",
            seed=0,
        )
        detectors[key], sizes[key] = detector.calibrate(matrix), len(matrix)
    start, p = time.perf_counter(), np.empty(len(stream))
    for key, (positions, matrix) in by_context(stream).items():
        p[positions] = detectors[key].compute_p_values(matrix)
    rule = LORDMemoryDecay(_POLICY.alpha, _POLICY.delta, _POLICY.eta)
    alarms = [rule.test_one(value) for value in p.tolist()]
    seconds = time.perf_counter() - start
    return seconds, pd.DataFrame({"alarm": alarms, "queried": True, "rows_used": stream[oran.CONTEXT].map(sizes)})


def _quality(decisions: pd.DataFrame, labels: np.ndarray) -> str:
    alarm, queried, rows_used = (decisions[name].to_numpy() for name in ("alarm", "queried", "rows_used"))
    happened = events(alarm, labels, queried, rows_used)
    sfdr = Rates.of(decayed_sums(happened, _POLICY.delta), _POLICY.eta).sfdr_low.mean()
    plain = plain_rates(happened.sum(axis=1), len(labels))
    return f"recall {plain['recall']:.3f}, mean sFDR {sfdr:.3f}, {plain['rows_per_step']:,.0f} real rows a step"


if __name__ == "__main__":
    print(json.dumps([asdict(line) for line in race(int(sys.argv[1]))]))
