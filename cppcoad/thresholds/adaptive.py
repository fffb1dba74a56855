"""Decaying-memory SAFFRON and ADDIS, which spend budget only on steps that look nominal.

    threshold_t = min(l, α·(u − l)·[η·max(ζ_N(0), 1 − δ) + Σ_j δ^(t − ρ_j)·ζ_N(ρ_j)])
    N(s) = 1 + #{s < i < t : l < min(Z_i, 1) ≤ u},   ζ_k = 0.4374901658·k^(−1.6)

A step whose Z lies in the band (l, u] is a spend. SAFFRON's band is (0.5, 1] and ADDIS's (0.25, 0.5].

Rebjock, Kurt, Januschowski and Callot, "Online false discovery rate control for anomaly detection in
time series", NeurIPS 2021.
"""

import numpy as np

from cppcoad.thresholds.memory import by_age, fits_one_table, remembered_lags
from cppcoad.thresholds.protocol import Refine, ThresholdState


class AdaptiveRule:
    """The state lists each remembered alarm's age, and how many spends came before it.

    Credit is always added oldest alarm first, so that its rounding does not depend on the batches.
    """

    needs_full_z = True

    def __init__(self, alpha: float, delta: float, eta: float, lower: float, upper: float) -> None:
        lags = remembered_lags(delta)
        self._decay = delta**lags
        self._decay_by_age = by_age(self._decay)
        self._zeta = 0.4374901658 * lags**-1.6
        self._allowance = np.append(eta * np.maximum(self._zeta, 1 - delta), eta * (1 - delta))
        self._scale = alpha * (upper - lower)
        self._lower, self._upper = lower, upper

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        z, rows = np.asarray(z, dtype=float), len(z)
        if refine is not None:
            return self._run_refining(z, earns, state, refine)
        ages = np.array(state.get("ages", ()), dtype=np.int64)
        spends_at_alarm = np.array(state.get("spends_at_alarm", ()), dtype=np.int64)
        is_spend = (z > self._lower) & (np.minimum(z, 1) <= self._upper)
        spends = np.concatenate([[state.get("spends", 0)], is_spend]).cumsum()
        spends_before = spends[:-1]
        allowance = self._allowance.take(spends_before, mode="clip")
        credit = self._credit_from(ages, spends_at_alarm, spends_before)

        values, allowances, credits = z.data, allowance.data, credit.data
        alarms = []
        for step in (z <= self._lower).nonzero()[0].tolist():
            if values[step] <= self._scale * (allowances[step] + credits[step]) and earns[step]:
                self._pay(credit[step + 1 :], 0, spends[step], spends_before[step + 1 :])
                alarms.append(step)

        new = np.array(alarms, dtype=np.int64)
        ages = np.concatenate([ages + rows, rows - 1 - new])
        remembered = ages < len(self._decay)
        return np.minimum(self._lower, self._scale * (allowance + credit)), {
            "spends": int(spends[-1]),
            "ages": ages[remembered].tolist(),
            "spends_at_alarm": np.concatenate([spends_at_alarm, spends[new]])[remembered].tolist(),
        }

    def _run_refining(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine
    ) -> tuple[np.ndarray, ThresholdState]:
        """Row by row, because whether a step is a spend is not known until it is refined."""
        thresholds = np.empty(len(z))
        for step in range(len(z)):
            row = slice(step, step + 1)
            thresholds[row], unrefined = self.run(z[row], earns[row], state)
            if z[step] <= thresholds[step]:
                _, state = self.run(np.array([refine(step, float(thresholds[step]))]), earns[row], state)
            else:
                state = unrefined
        return thresholds, state

    def _credit_from(self, ages: np.ndarray, spends_at_alarm: np.ndarray, spends_before: np.ndarray) -> np.ndarray:
        """What the alarms before a batch pay to each of its rows."""
        rows = len(spends_before)
        if len(ages) and fits_one_table(len(ages), rows):
            zeta = self._zeta.take(spends_before - spends_at_alarm[:, None], mode="clip")
            # Unlike sum, cumsum promises the order in which it adds.
            return (self._decay_by_age[ages, :rows] * zeta).cumsum(axis=0)[-1]
        credit = np.zeros(rows)
        for age, spends_then in zip(ages.tolist(), spends_at_alarm.tolist(), strict=True):
            self._pay(credit, age, spends_then, spends_before)
        return credit

    def _pay(self, credit: np.ndarray, age: int, spends_at_alarm: int, spends_before: np.ndarray) -> None:
        decay = self._decay[age : age + len(credit)]
        credit[: len(decay)] += decay * self._zeta.take(spends_before[: len(decay)] - spends_at_alarm)
