"""From the outcomes of all splits to each method's mean curves and figures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cppcoad.evaluation.estimates import ratio_error, standard_error, violates
from cppcoad.stream.metrics import EVENTS, plain_rates
from cppcoad.stream.policy import Policy
from tasks.experiments.results import Estimates, PointResults, Results
from tasks.experiments.splits import Outcome, Trace
from tasks.experiments.study import Point, Study

CURVES = ("sfdr", "power", "cdar")
BASELINE = "c-coad"


@dataclass(frozen=True)
class MethodSummary:
    numbers: Estimates
    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    """The mean and its standard error at each step, for each of CURVES."""


@dataclass(frozen=True)
class Summary:
    study: Study
    points: dict[Point, dict[str, MethodSummary]]
    trust: dict[Point, dict[str, float]]
    pool_rows: dict[str, float]
    anomaly_rate: float
    presets: dict[str, dict[str, float | None]] = field(default_factory=dict)

    @property
    def varied(self) -> list[str]:
        """The names of what differs among the points."""
        values = [dict(point.values()) for point in self.points]
        return [name for name in values[0] if len({each[name] for each in values}) > 1]

    def as_json(self) -> Results:
        study = self.study
        grid: dict[Point, PointResults] = {
            point: {
                **point.values(),
                "trust": self.trust[point],
                "methods": {name: method.numbers for name, method in methods.items()},
            }
            for point, methods in self.points.items()
        }
        return {
            "title": study.title,
            "runs": study.runs,
            "steps": study.steps,
            "seed": study.seed,
            "rows": len(study.dataset),
            "anomaly_rate": self.anomaly_rate,
            "pool_rows": self.pool_rows,
            **grid[study.main],
            "rule": str(max(study.policies[study.main].values(), key=lambda each: each.method_spec.online_rule).rule),
            "presets": self.presets,
            "varied": self.varied,
            "grid": list(grid.values()) if self.varied else [],
        }


def summarise(study: Study, outcomes: list[Outcome]) -> Summary:
    points = {}
    for point, policies in study.policies.items():
        traces = {name: [outcome.traces[point, name] for outcome in outcomes] for name in policies}
        points[point] = {
            name: _summarise_method(policy, traces[name], traces.get(BASELINE)) for name, policy in policies.items()
        }
    trust = {point: _means([outcome.trust[point] for outcome in outcomes]) for point in points}
    counts = _counts(next(iter(traces.values())))
    anomaly_rate = float((counts["true_alarms"] + counts["missed"]).mean() / study.steps)
    return Summary(study, points, trust, _means([outcome.pool_rows for outcome in outcomes]), anomaly_rate)


def _summarise_method(policy: Policy, traces: list[Trace], baseline: list[Trace] | None) -> MethodSummary:
    runs = {name: np.array([getattr(trace, name) for trace in traces]) for name in CURVES}
    curves = {name: (values.mean(axis=0), standard_error(values)) for name, values in runs.items()}
    sfdr, error = curves["sfdr"]
    peak, steps = int(sfdr.argmax()), len(sfdr)
    estimates = {"sfdr_max": sfdr[peak], "sfdr_se": error[peak]}
    for name in ("power", "cdar"):
        late = runs[name][:, -(steps // 3) :].mean(axis=1)
        estimates |= {name: late.mean(), f"{name}_se": standard_error(late)}
        estimates |= {f"{name}_final": curves[name][0][-1], f"{name}_final_se": curves[name][1][-1]}
    estimates |= _undecayed(traces, steps, baseline)
    estimates["uncalibrated_share"] = np.mean([trace.uncalibrated for trace in traces]) / steps
    numbers = {
        "guarantee": policy.guarantee,
        "violation": violates(runs["sfdr"], policy.alpha, policy.eta),
        **{name: None if x is None or np.isnan(x) else float(x) for name, x in estimates.items()},
    }
    return MethodSummary(numbers, curves)


def _undecayed(traces: list[Trace], steps: int, baseline: list[Trace] | None) -> dict[str, float | None]:
    """Rates over all splits together: a mean of rates would overweigh streams with few anomalies."""
    counts, lengths = _counts(traces), np.full(len(traces), steps)
    caught = counts["true_alarms"]
    pairs = {
        "recall": (caught, caught + counts["missed"]),
        "precision": (caught, caught + counts["false_alarms"]),
        "query_rate": (counts["queries"], lengths),
        "rows_per_step": (counts["rows_used"], lengths),
    }
    rates = plain_rates(np.sum([trace.totals for trace in traces], axis=0), steps * len(traces))
    estimates: dict[str, float | None] = {}
    for name, pair in pairs.items():
        estimates |= {name: rates[name], f"{name}_se": ratio_error(*pair)}
    if baseline is not None:
        theirs = _counts(baseline)["true_alarms"]
        estimates["recall_kept"] = caught.sum() / theirs.sum() if theirs.any() else None
        estimates["recall_kept_se"] = ratio_error(caught, theirs)
    return estimates


def _counts(traces: list[Trace]) -> dict[str, np.ndarray]:
    return dict(zip(EVENTS, np.array([trace.totals for trace in traces]).T, strict=True))


def _means(values: list[dict[str, Any]]) -> dict[str, float]:
    return {name: float(np.mean([each[name] for each in values])) for name in values[0]}
