"""What a new model can be expected to do, from a backtest on rows that it has not seen."""

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from cppcoad.evaluation.backtest import BacktestRows, averages, backtest, quiet_alarms
from cppcoad.evaluation.figures import Backtest
from cppcoad.model.model import Model
from cppcoad.presets import PRESETS
from cppcoad.stream.policy import Policy

_LEAST_SPAN = pd.Timedelta(hours=1)


def forecast_backtest(
    model: Model, policy: Policy, rows: BacktestRows, keys: np.ndarray, rate: float, pool: int, times: pd.Series | None
) -> Backtest:
    """The policy's method, the paper's and the screen; each preset's method and rule; and the forecast.

    `rate` is the history's share of anomalies, `pool` its nominal calibration rows, and `times` are its rows'.
    """
    methods = {policy.method: policy}
    for method in ("c-pp-coad", "c-pp-screen"):
        methods.setdefault(method, replace(policy, method=method, rule="lord"))
    presets = {name: replace(policy, method=preset.method, rule=preset.rule) for name, preset in PRESETS.items()}
    figures = {each: averages(backtest(model, each, rows, keys)) for each in {*methods.values(), *presets.values()}}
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
            "pool_rows": min(pool, policy.calibration_size),
            "pool_rows_needed": ceil(1 / (policy.alpha * rate)) if policy.is_bh and rate else None,
            "rows_a_day": rows_a_day(times),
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
