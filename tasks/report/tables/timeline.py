"""A stream of any length in a fixed number of buckets, from one pass over its decisions."""

from dataclasses import dataclass

import numpy as np

from cppcoad.stream.policy import Policy
from tasks.ledger.decisions.curves import Segment, segments
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import CHUNK, PROMOTION

BUCKETS = 600
_SLOTS = 200
_ROOM_FOR_A_LABEL = 0.12


class Series:
    """Each bucket's least, greatest and mean value. All are NaN in a bucket that got none."""

    def __init__(self, buckets: int) -> None:
        self.least, self.most = np.full(buckets, np.nan), np.full(buckets, np.nan)
        self.total, self.count = np.zeros(buckets), np.zeros(buckets, dtype=np.int64)

    def add(self, buckets: np.ndarray, values: np.ndarray) -> None:
        """`buckets` is sorted, and names the bucket of each value."""
        touched, starts, counts = np.unique(buckets, return_index=True, return_counts=True)
        self.least[touched] = np.fmin(self.least[touched], np.minimum.reduceat(values, starts))
        self.most[touched] = np.fmax(self.most[touched], np.maximum.reduceat(values, starts))
        self.total[touched] += np.add.reduceat(values, starts)
        self.count[touched] += counts

    @property
    def mean(self) -> np.ndarray:
        return self.total / np.where(self.count, self.count, np.nan)

    @property
    def overall_mean(self) -> float:
        return float(self.total.sum() / self.count.sum())


@dataclass(frozen=True)
class Saving:
    """What was asked of the pool, against asking for the full calibration size at every step."""

    unit: str
    used: np.ndarray
    full: np.ndarray
    """Both are running totals, at the end of each bucket."""

    @property
    def saved(self) -> int:
        return int(self.full[-1] - self.used[-1])

    @property
    def share(self) -> float:
        return self.saved / float(self.full[-1]) if self.saved else 0.0


class Timeline:
    """Needs at least one decision. Those of series have no p-value and use no pool, so they are only counted."""

    def __init__(self, view: View, buckets: int = BUCKETS) -> None:
        self.steps = view.state.step
        self.buckets = min(buckets, self.steps)
        self._methods = _methods(view)
        self.policies = {step: policy for step, policy in self._methods.items() if policy}
        self.without_guarantee = self.series_steps = 0
        self._series: dict[str, Series] = {}
        for segment in segments(view, ["z", "threshold", "drift", "guarantee"]):
            self._add(segment)

    def __getitem__(self, name: str) -> Series:
        return self._series[name]

    @property
    def is_exact(self) -> bool:
        """Whether each step has a bucket to itself."""
        return self.buckets == self.steps

    @property
    def has_bounds(self) -> bool:
        """Whether the screen or early stopping may have recorded a lower bound in place of Z."""
        return any(
            policy.method_spec.evidence == "screen" or (policy.stops_early and policy.method_spec.uses_pool)
            for policy in self.policies.values()
        )

    @property
    def saving(self) -> Saving:
        """Rows that are used again and again cannot be saved, so any `reuse` makes it a count of queries."""
        unit = "rows" if all(policy.mode == "fresh" for policy in self.policies.values()) else "queries"
        return Saving(unit, self[unit].total.cumsum(), self[f"full_{unit}"].total.cumsum())

    def _add(self, segment: Segment) -> None:
        rows, rates = segment.decisions, segment.rates
        step, z, queries, used = (rows[name].to_numpy() for name in ("step", "z", "queried", "rows_used"))
        alarm, nominal = rows["alarm"].to_numpy() == 1, rows["label"].to_numpy(dtype=float) == 0
        covered = (rows["guarantee"] != "none").to_numpy()
        method = np.searchsorted(list(self._methods), step, side="right") - 1
        size = np.array([policy.calibration_size if policy else 0 for policy in self._methods.values()])[method]
        of_table = np.array([policy is not None for policy in self._methods.values()])[method]
        self.without_guarantee += int((of_table & ~covered).sum())
        self.series_steps += int((~of_table).sum())
        every_step = {
            **vars(rates),
            "target": np.full(len(step), segment.alpha),
            "most_cdar": segment.weight,
            "threshold": rows["threshold"].to_numpy(),
            "drift": rows["drift"].to_numpy(),
            "queries": queries,
            "rows": used,
            # Doing without real rows by giving up the guarantee is no saving.
            "full_queries": np.where(covered, 1, queries),
            "full_rows": np.where(covered, size, used),
        }
        bucket = (step - 1) * self.buckets // self.steps
        for name, values in every_step.items():
            self._collect(name, bucket[of_table], values[of_table])
        self._collect("step", bucket, step)
        for name, chosen in {"quiet": ~alarm, "alarm": alarm & ~nominal, "false_alarm": alarm & nominal}.items():
            self._collect(name, bucket[chosen & of_table], z[chosen & of_table])

    def _collect(self, name: str, buckets: np.ndarray, values: np.ndarray) -> None:
        self._series.setdefault(name, Series(self.buckets)).add(buckets, values.astype(float))


def _methods(view: View) -> dict[int, Policy | None]:
    """By the first step that each one decided: method, mode and size may change within an epoch. None: series."""
    policies: dict[int, Policy | None] = {}
    running = None
    for chunk in view.records(CHUNK):
        if not policies or chunk.body.get("policy") != running:
            running = chunk.body.get("policy")
            policies[chunk.body["first_step"]] = Policy(**running) if running else None
    return policies


@dataclass(frozen=True)
class Marker:
    place: float
    label: str


def markers_of(view: View) -> list[Marker]:
    """Changes too close to tell apart share a marker, and crowded markers go without a label."""
    steps = view.state.step
    changes = [(record.body["first_step"], "model", f"v{record.body['to']}") for record in view.records(PROMOTION)]
    changes += [(epoch["first_step"], "epoch", f"epoch {n}") for n, epoch in enumerate(view.state.epochs, start=1)]
    slots: dict[int, tuple[float, dict[str, str]]] = {}
    for step, kind, label in sorted(changes, key=lambda change: change[0]):
        if 1 < step <= steps:
            place = (step - 1) / steps
            slots.setdefault(int(place * _SLOTS), (place, {}))[1][kind] = label
    markers, free_from = [], 0.0
    for place, labels in slots.values():
        has_room = place >= free_from
        markers.append(Marker(place, ", ".join(labels.values()) if has_room else ""))
        if has_room:
            free_from = place + _ROOM_FOR_A_LABEL * len(labels)
    return markers
