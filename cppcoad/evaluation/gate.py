"""The gate's tests on a table: is a model sound, and no worse than the champion beyond noise?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cppcoad.evaluation.backtest import BacktestRows, Folds
from cppcoad.evaluation.figures import BacktestMetrics, Criterion
from cppcoad.stream.policy import Policy

_STANDARD_ERRORS = 2.26
"""Student's 97.5% point for ten folds."""
_CHANCE_ALARMS = 5
_KEPT_SHARE = 0.5
"""Two equally good models differ on borderline rows, so this only catches one that has lost a kind of anomaly."""


@dataclass(frozen=True)
class Selection:
    """How verdicts came to be given, for each row that went into `BacktestRows.of`."""

    weights: np.ndarray
    """What an anomaly counts for."""
    alarmed: np.ndarray
    """Whether it is there because it alarmed."""


def soundness(policy: Policy, figures: BacktestMetrics | None) -> list[Criterion]:
    criteria: list[Criterion] = []
    if figures is None:
        detail = "too few rows to try it on; `promote --force` overrules"
        criteria.append({"name": policy.target, "met": False, "detail": detail})
    elif policy.method_spec.controls_fdr:
        rate, error = figures["sfdr"], figures["sfdr_se"]
        if policy.is_bh:
            rate, error = figures["false_share"], figures["false_share_se"]
        # A few alarms may all be false by chance, and the folds then show no spread.
        by_chance = _CHANCE_ALARMS / max(1, figures["alarms"]) if policy.is_bh else 0
        met = rate - _STANDARD_ERRORS * error - by_chance <= policy.alpha
        detail = f"{rate:.3f} ± {error:.3f}, for a target of {policy.alpha}"
        criteria.append({"name": policy.target, "met": met, "detail": detail})
    return criteria


def on_sampled_alarms(is_false: np.ndarray, new: np.ndarray, old: np.ndarray) -> Criterion:
    """`new` and `old` say which of the sampled alarms the challenger and the champion raise in one backtest."""
    lost, spared = (int(old[own].sum() - new[own].sum()) for own in (~is_false, is_false))
    real, false = max(1, int(old[~is_false].sum())), max(1, int(old[is_false].sum()))
    # To drop a greater part of the real ones than of the false ones raises the false share.
    allowed = real * spared / false + _STANDARD_ERRORS * np.sqrt((new != old).sum())
    raised = [f"{new[own].sum():,} of {own.sum():,}" for own in (is_false, ~is_false)]
    detail = f"it would raise {raised[0]} that were false and {raised[1]} that were real"
    return {"name": "sampled alarms", "met": bool(lost <= allowed), "detail": detail}


def no_worse(
    rows: BacktestRows,
    selection: Selection | None,
    decided: list[Folds],
    figures: list[pd.DataFrame],
    power: float,
    query: float,
) -> list[Criterion]:
    """`decided` and `figures` are the challenger's, then the champion's. `power` and `query` are allowed losses."""
    if selection and not rows.planted:
        return _allowing_for_selection(rows, selection, power, query, *decided)
    new, old = figures
    return [_within_noise("power", new, old, 1, power), _within_noise("query_rate", new, old, -1, query)]


def _within_noise(name: str, challenger: pd.DataFrame, champion: pd.DataFrame, better: int, margin: float) -> Criterion:
    """Both decided the same folds, so the folds' differences measure the noise."""
    change = challenger[name] - champion[name]
    allowed = margin + _STANDARD_ERRORS * float(change.sem())
    detail = f"{challenger[name].mean():.3f} against {champion[name].mean():.3f}; up to {allowed:.3f} worse is noise"
    return {"name": name.replace("_", " "), "met": bool(better * change.mean() >= -allowed), "detail": detail}


def _allowing_for_selection(
    rows: BacktestRows,
    selection: Selection,
    power_margin: float,
    query_margin: float,
    challenger: Folds,
    champion: Folds,
) -> list[Criterion]:
    """The champion catches the anomalies that were reviewed as its alarms, so unweighted it would always win."""
    anomalies = np.flatnonzero(rows.is_anomaly)
    new, old = (alarms_of(folds, len(rows.frame))[anomalies] for folds in (challenger, champion))
    weights, alarmed = selection.weights[rows.origins[anomalies]], selection.alarmed[rows.origins[anomalies]]
    criteria: list[Criterion] = []
    if (total := weights.sum()) >= 1:
        # Only anomalies on which the two differ are evidence. One more stands for those that no verdict has found.
        allowed = power_margin + _STANDARD_ERRORS * np.sqrt(weights[new != old].sum() + 1) / total
        recalls = weights[new].sum() / total, weights[old].sum() / total
        detail = (
            f"recall {recalls[0]:.3f} against {recalls[1]:.3f}, as if alarms and quiet rows had been reviewed equally "
            f"often; up to {min(1, allowed):.3f} worse is noise"
        )
        criteria.append({"name": "power", "met": bool(recalls[0] - recalls[1] >= -allowed), "detail": detail})
    else:
        detail = "not judged, since verdicts on alarms cannot show what the champion misses. Spot checks can"
        criteria.append({"name": "power", "met": True, "detail": detail})
    if had := int((alarmed & old).sum()):
        kept = int((alarmed & old & new).sum())
        met = kept >= _KEPT_SHARE * had - _STANDARD_ERRORS * np.sqrt(had) / 2
        detail = f"it raises {kept:,} of {had:,} confirmed or open alarms of the champion, and should raise half"
        cure = "" if met else ". Give verdicts on open alarms, so that it learns their kind"
        criteria.append({"name": "alarms kept", "met": bool(met), "detail": detail + cure})
    # A model that finds more anomalies must ask about more rows, so only the nominal ones are compared.
    ours, theirs = (
        pd.DataFrame({"query_rate": [decided.queried[~rows.is_anomaly[stream]].mean() for stream, decided in folds]})
        for folds in (challenger, champion)
    )
    return [*criteria, _within_noise("query_rate", ours, theirs, -1, query_margin)]


def alarms_of(folds: Folds, count: int) -> np.ndarray:
    alarm = np.zeros(count, dtype=bool)
    for stream, decided in folds:
        alarm[stream] = decided.alarm
    return alarm
