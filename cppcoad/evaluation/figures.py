"""The figures of backtests and of the gate. The ledger stores them, so their keys keep their spelling."""

from typing import NotRequired, TypedDict


class BacktestMetrics(TypedDict):
    """Means over the folds, each with its standard error."""

    sfdr: float
    power: float
    recall: float
    query_rate: float
    sfdr_se: float
    power_se: float
    recall_se: float
    query_rate_se: float
    alarms: NotRequired[int]
    false_share: NotRequired[float]
    false_share_se: NotRequired[float]


class Forecast(TypedDict):
    anomaly_rate: float
    recall: float
    false_share: float | None
    quiet_alarm_rate: float
    quiet_alarm_rate_high: float
    pool_rows: int
    pool_rows_needed: int | None
    rows_a_day: float | None


class SeriesMetrics(TypedDict):
    """Counts over the later part of a history, decided in time order."""

    rows: int
    days: float | None
    anomalies: int
    """Runs of labelled rows, or made-up ones."""
    caught: int
    incidents: int
    false_incidents: int
    """Those without a labelled anomaly: all of them, if there are no labels."""


class Backtest(TypedDict):
    """With too few rows, `methods` is empty and the keys after it are absent. Series have `series` in their place."""

    rows: int
    planted_anomalies: bool
    methods: dict[str, BacktestMetrics]
    presets: NotRequired[dict[str, BacktestMetrics]]
    forecast: NotRequired[Forecast]
    series: NotRequired[SeriesMetrics]


class Criterion(TypedDict):
    name: str
    met: bool
    detail: str
