"""`python -m benchmarks.series_data FOLDER`: the recommended detector on NAB and SKAB, scored by its incidents."""

import json
import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cppcoad import Detector

_FALSE_ALERT = 0.11
_NAB_SHARE, _NAB_MOST_HISTORY = 0.15, 750
_SKAB_HISTORY, _SKAB_QUIET_ROWS = 400, 5405


class NabResult(NamedTuple):
    score: float
    windows: int
    caught: int
    false_alerts: int


class SkabResult(NamedTuple):
    faults: int
    caught: int
    false_incidents_a_run: float
    quiet_incidents: int


def alerts(rows: pd.DataFrame, history: int, time: str, **keywords: Any) -> np.ndarray:
    """The position of each incident's first row."""
    detector = Detector.recommended(time=time, **keywords).fit(rows[:history])
    incidents = detector.detect(rows[history:])["incident"].dropna()
    return incidents.drop_duplicates().index.to_numpy()


def nab_points(alerts: np.ndarray, windows: Sequence[tuple[int, int]]) -> tuple[float, int, int]:
    """The standard profile of Lavin and Ahmad (2015): the points, the windows caught, and the false alerts."""
    points, caught, false = 0.0, 0, np.ones(len(alerts), dtype=bool)
    for first, last in windows:
        inside = (alerts >= first) & (alerts <= last)
        false &= ~inside
        caught += bool(inside.any())
        points += _sigmoid((alerts[inside][0] - last - 1) / (last - first + 1)) / _sigmoid(-1) if inside.any() else -1
    for alert in alerts[false]:
        before = [(first, last) for first, last in windows if last < alert]
        points += _FALSE_ALERT * (_sigmoid((alert - before[-1][1]) / np.ptp(before[-1])) if before else -1)
    return points, caught, int(false.sum())


def nab(folder: Path, **keywords: Any) -> NabResult:
    totals = np.zeros(4)
    for name, spans in json.loads((folder / "windows.json").read_text()).items():
        rows = pd.read_csv(folder / name, parse_dates=["timestamp"])
        inside = [np.flatnonzero(rows["timestamp"].between(*map(pd.Timestamp, span))) for span in spans]
        found = alerts(rows, min(int(_NAB_SHARE * len(rows)), _NAB_MOST_HISTORY), "timestamp", **keywords)
        totals += (len(spans), *nab_points(found, [(each[0], each[-1]) for each in inside]))
    windows, points, caught, false = totals.tolist()
    return NabResult(100 * (points + windows) / (2 * windows), int(windows), int(caught), int(false))


def skab(folder: Path, **keywords: Any) -> SkabResult:
    """A fault is caught if an incident opens during it. One that opens at any other time is false."""
    caught, false = list[bool](), list[int]()
    for rows in _skab_runs(folder):
        found = alerts(rows.drop(columns=["anomaly", "changepoint"]), _SKAB_HISTORY, "datetime", **keywords)
        in_fault = rows["anomaly"].to_numpy()[found] == 1
        caught.append(bool(in_fault.any()))
        false.append(int((~in_fault).sum()))
    quiet = pd.read_csv(folder / "anomaly-free.csv", sep=";")
    quiet_alerts = alerts(quiet, len(quiet) - _SKAB_QUIET_ROWS, "datetime", **keywords)
    return SkabResult(len(caught), sum(caught), float(np.mean(false)), len(quiet_alerts))


def _skab_runs(folder: Path) -> Iterator[pd.DataFrame]:
    return (pd.read_csv(path, sep=";") for path in sorted(folder.glob("*/*.csv")))


def _sigmoid(x: float) -> float:
    return -1.0 if x > 3 else float(2 / (1 + np.exp(5 * x)) - 1)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Name a folder that holds nab/ and skab/.")
    logging.disable(logging.WARNING)
    for margin in (0.03, 0.05, 0.07, 0.1, 0.15):
        print(f"margin {margin}:", nab(Path(sys.argv[1], "nab"), margin=margin))
        print(f"margin {margin}:", skab(Path(sys.argv[1], "skab"), margin=margin))
