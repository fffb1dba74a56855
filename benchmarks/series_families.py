"""Six public families of labelled metrics, and how alerts on them are counted."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

FAMILIES = ("AIOps", "Microsoft", "NAB", "ASD", "SMD", "SKAB")
_MERGED_ROWS, _ROWS_BEFORE, _ROWS_AFTER = 24, 5, 10
_NAB_SHARE, _NAB_MOST_HISTORY, _NAB_FALSE_ALERT = 0.15, 750, 0.11
_SKAB_HISTORY = 400


class Recording(NamedTuple):
    """One file. `rows` has the column `time` and the features, and its first `history` rows are for fitting."""

    rows: pd.DataFrame
    is_anomaly: np.ndarray
    history: int


class Count(NamedTuple):
    events: int
    caught: int
    false: int

    @property
    def f1(self) -> float:
        return 2 * self.caught / (self.events + self.caught + self.false)

    @property
    def recall(self) -> float:
        return self.caught / self.events

    @property
    def false_share(self) -> float:
        return self.false / max(1, self.caught + self.false)


def recordings(folder: Path, family: str) -> Iterator[Recording]:
    if family == "NAB":
        for name, spans in json.loads((folder / "nab/windows.json").read_text()).items():
            rows = pd.read_csv(folder / "nab" / name, parse_dates=["timestamp"]).rename(columns={"timestamp": "time"})
            inside = [rows["time"].between(*map(pd.Timestamp, span)) for span in spans]
            history = min(int(_NAB_SHARE * len(rows)), _NAB_MOST_HISTORY)
            yield Recording(rows, np.any([np.zeros(len(rows)), *inside], axis=0), history)
    elif family == "SKAB":
        for path in sorted(folder.glob("skab/*/*.csv")):
            rows = pd.read_csv(path, sep=";", parse_dates=["datetime"]).rename(columns={"datetime": "time"})
            yield Recording(
                rows.drop(columns=["anomaly", "changepoint"]), rows["anomaly"].to_numpy(bool), _SKAB_HISTORY
            )
    else:
        for path in sorted(folder.glob(f"series/{family.lower()}/*.parquet")):
            rows = pd.read_parquet(path)
            labels, history = rows.pop("anomaly").to_numpy(bool), int(rows.pop("history").sum())
            yield Recording(rows, labels, history)


def count(family: Iterable[Recording], alerts: Iterable[np.ndarray]) -> Count:
    """`alerts` has the positions of each recording's alerts. An event is caught if one lies in it."""
    events = caught = false = 0
    for recording, found in zip(family, alerts, strict=True):
        runs = _runs(recording.is_anomaly, recording.history, _MERGED_ROWS)
        inside = (found >= runs[:, :1] - _ROWS_BEFORE) & (found <= runs[:, 1:] + _ROWS_AFTER)
        events, caught = events + len(runs), caught + int(inside.any(axis=1).sum())
        false += int((~inside.any(axis=0)).sum())
    return Count(events, caught, false)


def event_numbers(recording: Recording) -> np.ndarray:
    """For each row, the event in which an alert on it would lie, or -1."""
    numbers = np.full(len(recording.rows), -1)
    for number, (first, last) in enumerate(_runs(recording.is_anomaly, recording.history, _MERGED_ROWS)):
        numbers[max(0, first - _ROWS_BEFORE) : last + _ROWS_AFTER + 1] = number
    return numbers


def nab_score(family: Iterable[Recording], alerts: Iterable[np.ndarray]) -> float:
    """Out of 100, where no alerts at all score 0."""
    points, windows = 0.0, 0
    for recording, found in zip(family, alerts, strict=True):
        runs = _runs(recording.is_anomaly, 0, 1).tolist()
        points, windows = points + nab_points(found, runs), windows + len(runs)
    return 100 * (points + windows) / (2 * windows)


def nab_points(alerts: np.ndarray, windows: Sequence[Sequence[int]]) -> float:
    """The standard profile of Lavin and Ahmad (2015), which rewards an early alert and charges for a false one."""
    points, false = 0.0, np.ones(len(alerts), dtype=bool)
    for first, last in windows:
        inside = (alerts >= first) & (alerts <= last)
        false &= ~inside
        points += _sigmoid((alerts[inside][0] - last - 1) / (last - first + 1)) / _sigmoid(-1) if inside.any() else -1
    for alert in alerts[false]:
        before = [(first, last) for first, last in windows if last < alert]
        points += _NAB_FALSE_ALERT * (_sigmoid((alert - before[-1][1]) / np.ptp(before[-1])) if before else -1)
    return points


def _runs(is_anomaly: np.ndarray, start: int, within: int) -> np.ndarray:
    """The first and last row of each run of labelled rows from `start` on. Those `within` rows apart are one."""
    rows = start + np.flatnonzero(is_anomaly[start:])
    firsts, lasts = np.diff(rows, prepend=-np.inf) > within, np.diff(rows, append=np.inf) > within
    return np.column_stack([rows[firsts], rows[lasts]])


def _sigmoid(x: float) -> float:
    return -1.0 if x > 3 else float(2 / (1 + np.exp(5 * x)) - 1)
