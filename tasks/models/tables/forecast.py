"""What a new model can be expected to do, from a backtest on rows that it has not seen."""

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from configs.settings import Settings
from cppcoad.presets import PRESETS
from cppcoad.rows.roles import Role
from cppcoad.stream.policy import Policy
from tasks.ledger.records.models import Backtest
from tasks.models.tables.backtest import LEAST_ROWS, BacktestRows, averages, backtest, quiet_alarms
from tasks.models.tables.candidate import CandidateModel
from tasks.models.tables.cleaning import anomaly_rate

_LEAST_SPAN = pd.Timedelta(hours=1)


def backtest_candidate(settings: Settings, candidate: CandidateModel) -> Backtest:
    """The settings' method, the paper's and the screen; each preset's method and rule; and the forecast."""
    model, history, policy = candidate.model, candidate.history, settings.policy()
    calibrates = candidate.split.roles == Role.CALIBRATION
    if calibrates.sum() < LEAST_ROWS:
        return {"rows": int(calibrates.sum()), "planted_anomalies": False, "methods": {}}
    unseen = np.flatnonzero(calibrates | np.isin(history.keys, model.cross_scores.keys))
    frame, rate = history.table.frame.iloc[unseen], anomaly_rate(history, candidate.split.roles == Role.SET_ASIDE)
    diluted = rate if len(model.cross_scores.keys) else None
    rows = BacktestRows.of(frame, history.is_anomaly[unseen], model.features.kinds, settings.seed, diluted)
    methods = {policy.method: policy}
    for method in ("c-pp-coad", "c-pp-screen"):
        methods.setdefault(method, replace(policy, method=method, rule="lord"))
    presets = {name: replace(policy, method=preset.method, rule=preset.rule) for name, preset in PRESETS.items()}
    figures = {
        each: averages(backtest(model, each, rows, history.keys[unseen]))
        for each in {*methods.values(), *presets.values()}
    }
    quiet_rate, quiet_rate_high = _quiet_rates(policy, *quiet_alarms(model, policy, rows))
    return {
        "rows": len(rows.frame),
        "planted_anomalies": rows.planted,
        "methods": {name: figures[each] for name, each in methods.items()},
        "presets": {name: figures[each] for name, each in presets.items()},
        "forecast": {
            "anomaly_rate": float(rows.is_anomaly.mean()) if rows.planted else rate,
            "recall": figures[policy]["recall"],
            "false_share": figures[policy]["false_share"] if figures[policy]["alarms"] else None,
            "quiet_alarm_rate": quiet_rate,
            "quiet_alarm_rate_high": quiet_rate_high,
            "pool_rows": min(int((calibrates & ~history.is_anomaly).sum()), policy.calibration_size),
            "pool_rows_needed": ceil(1 / (policy.alpha * rate)) if policy.is_bh and rate else None,
            "rows_a_day": rows_a_day(history.table.times),
        },
    }


def _quiet_rates(policy: Policy, alarms: int, rows: int) -> tuple[float, float]:
    """Few rows may show no alarm, so the rule's own rate is the least; the high end is a 95% Poisson bound."""
    rate = max(alarms / max(1, rows), policy.quiet_threshold)
    high = float(gammaincinv(alarms + 1, 0.95)) / max(1, rows)
    return rate, min(1.0, max(rate, high))


def rows_a_day(times: pd.Series | None) -> float | None:
    """None without dates. Plain numbers are read as moments of 1970, and give only an order."""
    if times is None or (times := times.dropna()).empty or times.max().year == 1970:
        return None
    span = times.max() - times.min()
    return (len(times) - 1) / (span / pd.Timedelta(days=1)) if span >= _LEAST_SPAN else None
