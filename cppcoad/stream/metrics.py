"""sFDR, power and CDAR: the paper's decayed sums, with bounds where labels are missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

EVENTS = (
    "true_alarms",
    "false_alarms",
    "unlabelled_alarms",
    "missed",
    "unlabelled_quiet",
    "queries",
    "rows_used",
)


class StreamMetrics(TypedDict):
    """A figure with bounds is None unless labels settle it; with no label that bears on it, so are the bounds."""

    alarms: int
    false_alarms: int
    false_share: float | None
    false_share_low: float | None
    false_share_high: float | None
    sfdr_low: float | None
    sfdr_high: float | None
    power_low: float | None
    power_high: float | None
    cdar: float
    rows_used: float
    sfdr: float | None
    power: float | None
    recall: float | None
    recall_low: float | None
    recall_high: float | None
    precision: float | None
    precision_low: float | None
    precision_high: float | None
    query_rate: float | None
    rows_per_step: float | None
    labelled_share: float | None


def events(alarm: np.ndarray, label: np.ndarray, queried: np.ndarray, rows_used: np.ndarray) -> np.ndarray:
    """A row for each of EVENTS and a column for each step. A label is 1, 0 or NaN."""
    alarm, unknown = alarm.astype(bool), np.isnan(label)
    outcomes = [alarm & (label == 1), alarm & (label == 0), alarm & unknown, ~alarm & (label == 1)]
    return np.array([*outcomes, ~alarm & unknown, queried, rows_used], dtype=float)


def decayed_sums(values: np.ndarray, delta: float, before: np.ndarray | None = None) -> np.ndarray:
    """S_t = δ·S_(t−1) + value_t along each row, going on from the sums `before`."""
    from scipy.signal import lfilter  # Slow to import, and `status` needs only the ratios below.

    start = np.zeros(len(values)) if before is None else np.asarray(before, dtype=float)
    return lfilter([1.0], [1.0, -delta], values, axis=1, zi=delta * start[:, None])[0]


@dataclass(frozen=True)
class Rates:
    """The bounds meet where every row has a label."""

    sfdr_low: np.ndarray
    sfdr_high: np.ndarray
    power_low: np.ndarray
    power_high: np.ndarray
    cdar: np.ndarray
    rows_used: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray, eta: float) -> "Rates":
        """sFDR = false alarms / (alarms + η); power = true alarms / (anomalies + η); CDAR = queries.

        >>> alarm, label = np.array([1, 1, 0]), np.array([1.0, 0.0, 1.0])
        >>> rates = Rates.of(decayed_sums(events(alarm, label, alarm, alarm), delta=0.5), eta=1)
        >>> rates.sfdr_low.round(3).tolist(), rates.cdar.tolist()
        ([0.0, 0.4, 0.286], [1.0, 1.5, 0.75])
        """
        true, false, unlabelled, missed, quiet, queries, rows_used = sums
        alarms = true + false + unlabelled + eta
        return cls(
            sfdr_low=false / alarms,
            sfdr_high=(false + unlabelled) / alarms,
            power_low=true / (true + missed + quiet + eta),
            power_high=(true + unlabelled) / (true + unlabelled + missed + eta),
            cdar=queries,
            rows_used=rows_used,
        )


def plain_rates(totals: np.ndarray, steps: int) -> dict[str, float | None]:
    """Undecayed rates from the total of each of EVENTS. Recall and precision are None unless labels settle them.

    People label alarms far more often than quiet rows, so a share of the labelled rows alone would flatter.
    """
    true, false, unlabelled, missed, quiet, queries, rows_used = map(float, totals)
    return {
        **_bounded_share("recall", true, missed, maybe_hits=unlabelled, maybe_misses=quiet),
        **_bounded_share("precision", true, false, maybe_hits=unlabelled, maybe_misses=unlabelled),
        "query_rate": _share(queries, steps),
        "rows_per_step": _share(rows_used, steps),
        "labelled_share": _share(steps - unlabelled - quiet, steps),
    }


def alarm_counts(totals: Sequence[float]) -> dict[str, float | None]:
    """The alarms so far, and the plain share of them that is false: its bounds, and itself if labels settle it.

    >>> alarm_counts([6, 1, 3, 0, 0, 0, 0])
    {'alarms': 10, 'false_alarms': 1, 'false_share': None, 'false_share_low': 0.1, 'false_share_high': 0.4}
    """
    true, false, unlabelled = map(int, totals[:3])
    shares = _bounded_share("false_share", false, true, unlabelled, unlabelled)
    return {"alarms": true + false + unlabelled, "false_alarms": false, **shares}


def _bounded_share(
    name: str, hits: float, misses: float, maybe_hits: float, maybe_misses: float
) -> dict[str, float | None]:
    """The least and the most that hits / (hits + misses) can be once all labels are in, and itself if they meet."""
    low = high = None
    if hits + misses:
        low, high = hits / (hits + misses + maybe_misses), (hits + maybe_hits) / (hits + maybe_hits + misses)
    return {name: low if low == high else None, f"{name}_low": low, f"{name}_high": high}


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None
