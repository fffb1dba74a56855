"""Decaying-memory LORD, for two spending sequences ζ.

    threshold_t = α·η·max(ζ_t, 1 − δ) + α·Σ_j δ^(t − ρ_j)·ζ_(t − ρ_j),  over past alarm times ρ_j < t

The first term is the allowance, and the sum is the credit that alarms have earned.

Rebjock, Kurt, Januschowski and Callot, "Online false discovery rate control for anomaly detection in
time series", NeurIPS 2021.
"""

import numpy as np

from cppcoad.thresholds.memory import FAINTEST_WEIGHT, by_age, fits_one_table, remembered_lags
from cppcoad.thresholds.protocol import Refine, ThresholdState


class _Allowance:
    """α·η·max(ζ_t, 1 − δ): a few higher values at the start of a stream, then a constant."""

    def __init__(self, alpha: float, delta: float, eta: float, zeta: np.ndarray) -> None:
        self._opening = alpha * eta * zeta[zeta > 1 - delta]
        self.settled = alpha * eta * (1 - delta)
        self.highest = float(self._opening.max(initial=self.settled))

    def after(self, steps_done: int, rows: int) -> np.ndarray:
        allowance = np.full(rows, self.settled)
        opening = self._opening[steps_done : steps_done + rows]
        allowance[: len(opening)] = opening
        return allowance

    def opening_left(self, steps_done: int) -> int:
        return max(0, len(self._opening) - steps_done)


class GeometricLord:
    """ζ_k = 0.1·0.9^(k − 1), which makes the credit an exact recurrence in one number."""

    needs_full_z = False
    _FIRST, _RATIO = 0.1, 0.9

    def __init__(self, alpha: float, delta: float, eta: float) -> None:
        # 400 terms take ζ below 1 − δ for any float δ < 1.
        self._allowance = _Allowance(alpha, delta, eta, self._FIRST * self._RATIO ** np.arange(400))
        self._reward = alpha * delta * self._FIRST
        self._fade = delta * self._RATIO

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        steps_done, credit = state.get("steps", 0), state.get("credit", 0.0)
        reward, fade = self._reward, self._fade
        thresholds = self._allowance.after(steps_done, len(z))
        z, stepwise = np.asarray(z, dtype=float), len(z) if refine else self._allowance.opening_left(steps_done)
        # A memoryview reads and writes plain floats, several times faster than indexing the array.
        cells = thresholds.data
        for step, bound in enumerate(z[:stepwise].data):
            cells[step] = threshold = cells[step] + credit
            credit *= fade
            if bound <= threshold and (refine is None or refine(step, threshold) <= threshold) and earns[step]:
                credit += reward
        if stepwise < len(z):
            credits = self._settled_credits(np.where(earns[stepwise:], z[stepwise:], np.nan), credit)
            thresholds[stepwise:] += np.append(credit, credits[:-1])
            credit = float(credits[-1])
        return thresholds, {"steps": steps_done + len(z), "credit": credit}

    def _settled_credits(self, z: np.ndarray, credit: float) -> np.ndarray:
        """The credit after each step. With a constant allowance and nothing to refine, a step takes a third less."""
        allowance, reward, fade = self._allowance.settled, self._reward, self._fade
        credits = (credit := credit * fade + reward if each <= allowance + credit else credit * fade for each in z.data)
        return np.fromiter(credits, float, len(z))


class LongTailLord:
    """ζ_k = 0.07720838·ln(max(k, 2)) / (k·e^√(ln k)), of Javanmard and Montanari (2018).

    The state lists the ages of the alarms that still pay: those of the last 650 steps or so at
    δ = 0.95, 3,100 at 0.99 and 29,000 at 0.999. Credit is counted in whole units, rounded down, so that
    its sum is exact in any order. It fits 64 bits because ζ sums to less than 1.
    """

    needs_full_z = False

    def __init__(self, alpha: float, delta: float, eta: float) -> None:
        lags = remembered_lags(delta)
        zeta = 0.07720838 * np.log(np.maximum(lags, 2)) / (lags * np.exp(np.sqrt(np.log(lags))))
        payouts = (delta**lags * zeta / FAINTEST_WEIGHT).astype(np.int64)
        self._payouts = payouts[payouts > 0]
        self._payouts_by_age = by_age(self._payouts)
        self._unit = alpha * FAINTEST_WEIGHT
        self._allowance = _Allowance(alpha, delta, eta, zeta)
        self._highest_threshold = self._allowance.highest + self._unit * int(payouts.sum())

    def run(
        self, z: np.ndarray, earns: np.ndarray, state: ThresholdState, refine: Refine | None = None
    ) -> tuple[np.ndarray, ThresholdState]:
        z, rows = np.asarray(z, dtype=float), len(z)
        steps_done, ages = state.get("steps", 0), np.array(state.get("ages", ()), dtype=np.int64)
        allowance = self._allowance.after(steps_done, rows)
        credit = self._credit_from(ages, rows)

        payouts, unit, memory = self._payouts, self._unit, len(self._payouts)
        bounds, allowances, credits = z.data, allowance.data, credit.data
        new_ages = []
        for step in (z <= self._highest_threshold).nonzero()[0].tolist():
            threshold = allowances[step] + unit * credits[step]
            if bounds[step] > threshold:
                continue
            if (refine is None or refine(step, threshold) <= threshold) and earns[step]:
                ahead = credit[step + 1 : step + 1 + memory]
                ahead += payouts[: len(ahead)]
                if rows - 1 - step < memory:
                    new_ages.append(rows - 1 - step)

        ages += rows
        next_state = {"steps": steps_done + rows, "ages": ages[ages < memory].tolist() + new_ages}
        return allowance + unit * credit, next_state

    def _credit_from(self, ages: np.ndarray, rows: int) -> np.ndarray:
        """What the alarms before a batch pay to each of its rows."""
        if fits_one_table(len(ages), rows):
            return self._payouts_by_age[ages, :rows].sum(axis=0)
        credit = np.zeros(rows, dtype=np.int64)
        for age in ages.tolist():
            due = self._payouts[age : age + rows]
            credit[: len(due)] += due
        return credit
