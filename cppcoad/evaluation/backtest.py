"""Replaying a model of a table on rows that it was not fitted on, and what that says of how it will do."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from cppcoad.evaluation.figures import Backtest, BacktestMetrics
from cppcoad.model.model import Model, Scored
from cppcoad.names import Kind
from cppcoad.presets import PRESETS
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.engine import Decisions, StreamState, decide
from cppcoad.stream.metrics import Rates, decayed_sums, events
from cppcoad.stream.policy import Policy
from cppcoad.stream.pool import MemoryStore, Pool

_FOLDS = 10
_MOST_ROWS = 30_000
LEAST_ANOMALIES = 10
_PLANTED_SHARE = 0.1
LEAST_ROWS = 2 * _FOLDS
Folds = list[tuple[np.ndarray, Decisions]]
"""The positions of each fold's rows, and their decisions."""
_LEAST_SPAN = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class BacktestRows:
    """Shuffled rows. Where labels give too few anomalies to judge by, made-up ones are planted among them."""

    frame: pd.DataFrame
    is_anomaly: np.ndarray
    planted: bool
    origins: np.ndarray
    """Each row's position among the rows given, or -1 if it is made up."""
    repeats: float = 1.0
    """How often each nominal row is decided."""

    @classmethod
    def of(
        cls, frame: pd.DataFrame, is_anomaly: np.ndarray, kinds: dict[str, Kind], seed: int, rate: float | None = None
    ) -> "BacktestRows":
        """With `rate`, nominal rows are repeated until anomalies are that rare."""
        rng = np.random.default_rng(seed)
        chosen = rng.permutation(len(frame))[:_MOST_ROWS]
        frame, is_anomaly = frame.iloc[chosen], is_anomaly[chosen]
        if (anomalies := is_anomaly.sum()) >= LEAST_ANOMALIES:
            repeats = anomalies * (1 / rate - 1) / max(1, len(frame) - anomalies) if rate else 1.0
            return cls(frame, is_anomaly, False, chosen, max(1.0, repeats))
        odd = _distorted(frame, max(LEAST_ANOMALIES, int(len(frame) * _PLANTED_SHARE)), kinds, rng)
        order = rng.permutation(len(frame) + len(odd))
        is_anomaly, origins = np.append(is_anomaly, [True] * len(odd)), np.append(chosen, [-1] * len(odd))
        return cls(pd.concat([frame, odd]).iloc[order], is_anomaly[order], True, origins[order])

    def streams(self, seed: int) -> Iterator[np.ndarray]:
        """The positions of each fold's rows, in the order in which they are decided."""
        for fold in range(_FOLDS):
            stream = np.arange(fold, len(self.frame), _FOLDS)
            nominal = stream[~self.is_anomaly[stream]]
            again = np.resize(nominal, round(len(nominal) * (self.repeats - 1)))
            yield np.random.default_rng([seed, fold]).permutation(np.append(stream, again)) if len(again) else stream


def backtest(model: Model, policy: Policy, rows: BacktestRows, keys: np.ndarray) -> pd.DataFrame:
    return fold_figures(policy, rows, decide_rows(model, policy, rows, keys))


def decide_rows(
    model: Model, policy: Policy, rows: BacktestRows, keys: np.ndarray, also_pooled: pd.DataFrame | None = None
) -> Folds:
    """Each fold is decided as a stream, against the other folds' nominal rows and `also_pooled`.

    `keys` are those of the rows given to `BacktestRows.of`: an anomaly that the scorer learnt from gets the score
    of a refit that did not.
    """
    per_context, real = policy.method_spec.per_context, rows.origins >= 0
    scored = model.score(rows.frame, per_context)
    scored.scores[real] = model.cross_scores.in_place_of(scored.scores[real], keys[rows.origins[real]], per_context)
    extra = None if also_pooled is None or also_pooled.empty else model.score(also_pooled, per_context)
    return list(_decide_folds(model, policy, scored, rows.is_anomaly, rows.streams(policy.seed), extra=extra))


def fold_figures(policy: Policy, rows: BacktestRows, folds: Folds) -> pd.DataFrame:
    """A row for each fold. Folds share no stream row, so their spread is the data's noise."""
    results = []
    for stream, decided in folds:
        truth = rows.is_anomaly[stream]
        happened = events(decided.alarm, truth.astype(float), decided.queried, decided.rows_used)
        rates = Rates.of(decayed_sums(happened, policy.delta), policy.eta)
        results.append(
            {
                "sfdr": rates.sfdr_low.mean(),
                "power": rates.power_low.mean(),
                "recall": decided.alarm[truth].mean() if truth.any() else np.nan,
                "query_rate": decided.queried.mean(),
                "alarms": decided.alarm.sum(),
                "false_alarms": decided.alarm[~truth].sum(),
            }
        )
    return pd.DataFrame(results)


def quiet_alarms(model: Model, policy: Policy, rows: BacktestRows) -> tuple[int, int]:
    """How many alarms the nominal rows alone raise, and how many such rows there are."""
    nominal = rows.frame[~rows.is_anomaly]
    # Each of these rows is its own precedent, which a new row will not be.
    scored = replace(model.score(nominal, policy.method_spec.per_context), precedented=None)
    streams = (np.arange(fold, len(nominal), _FOLDS) for fold in range(_FOLDS))
    folds = _decide_folds(model, policy, scored, np.zeros(len(nominal), dtype=bool), streams, one_stream=True)
    return sum(int(decided.alarm.sum()) for _, decided in folds), len(nominal)


def _decide_folds(
    model: Model,
    policy: Policy,
    scored: Scored,
    is_anomaly: np.ndarray,
    streams: Iterable[np.ndarray],
    one_stream: bool = False,
    extra: Scored | None = None,
) -> Iterator[tuple[np.ndarray, Decisions]]:
    """The pool is reused, to have enough. Under `bh` the folds form one stream, as its window outlasts a fold."""
    policy = replace(policy, mode="reuse", size=policy.calibration_size, early_stopping=None)

    def groups(of: Scored) -> dict[str, np.ndarray]:
        return of.contexts.groups() if policy.method_spec.per_context else {POOLED: np.arange(len(of.scores))}

    nominal = {key: positions[~is_anomaly[positions]] for key, positions in groups(scored).items()}
    extras = {key: extra.scores[positions] for key, positions in groups(extra).items()} if extra else {}
    state = StreamState()
    for fold, stream in enumerate(streams):
        others = {key: scored.scores[positions[positions % _FOLDS != fold]] for key, positions in nominal.items()}
        for key, scores in extras.items():
            # Mixed in, since a window takes only the last rows.
            others[key] = np.random.default_rng(fold).permutation(np.append(others.get(key, ()), scores))
        pool, seeded = Pool(MemoryStore.holding(others)), replace(policy, seed=(policy.seed + fold) % 2**63)
        decided, after = decide(model, seeded, scored.take(stream), pool, state)
        state = after if one_stream or policy.is_bh else state
        yield stream, decided


def averages(folds: pd.DataFrame) -> BacktestMetrics:
    """Each rate's mean, and under `<rate>_se` its standard error; and the folds' alarms in all."""
    alarms, false, rates = folds["alarms"], folds["false_alarms"], folds.drop(columns=["alarms", "false_alarms"])
    share = false.sum() / max(1, alarms.sum())
    figures = {
        **rates.mean().fillna(0.0).to_dict(),
        **rates.sem().fillna(0.0).add_suffix("_se").to_dict(),
        "alarms": int(alarms.sum()),
        "false_share": float(share),
        "false_share_se": float((false - share * alarms).sem() * len(folds) / max(1, alarms.sum())),
    }
    return cast(BacktestMetrics, figures)


def _distorted(frame: pd.DataFrame, count: int, kinds: dict[str, Kind], rng: np.random.Generator) -> pd.DataFrame:
    """Real rows with about a third of their features changed: numbers by 3 to 8 standard deviations."""
    odd = frame.iloc[rng.integers(len(frame), size=count)].reset_index(drop=True)
    changed = rng.random((count, len(kinds))) < 1 / 3
    changed[np.arange(count), rng.integers(len(kinds), size=count)] = True
    for (name, kind), where in zip(kinds.items(), changed.T, strict=True):
        column = frame[name]
        if kind == "number":
            spread = np.nan_to_num(column[column.abs() < 1e30].std())
            other = odd[name] + spread * rng.uniform(3, 8, count) * rng.choice([-1, 1], count)
        else:
            other = pd.Series(column.unique()).sample(count, replace=True, random_state=rng, ignore_index=True)
        odd[name] = odd[name].mask(where, other)
    return odd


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
