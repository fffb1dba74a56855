"""Anomalies caught and false alarms on ADBench's tables: python -m benchmarks.adbench FOLDER

FOLDER holds the benchmark's .npz files (Han et al., NeurIPS 2022), each with arrays X and y.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from pyod.models.iforest import IForest
from scipy.stats import false_discovery_control
from threadpoolctl import threadpool_limits

from cppcoad import Detector

ALPHA = 0.1
SEEDS = range(3)
_MOST_ROWS, _MOST_HISTORY = 40_000, 12_000
_NOMINAL_PER_ANOMALY = 9
_SMOOTHING = 10


def history_and_stream(path: Path, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The history's rows and labels, then the stream's."""
    with np.load(path) as table:
        rows, is_anomaly = table["X"].astype(float), table["y"] == 1
    rng, nominal = np.random.default_rng(seed), np.flatnonzero(~is_anomaly)
    anomalies = rng.permutation(np.flatnonzero(is_anomaly))[: len(nominal) // _NOMINAL_PER_ANOMALY]
    kept = rng.permutation(np.append(nominal, anomalies))[:_MOST_ROWS]
    history, stream = np.split(kept, [min(len(kept) // 2, _MOST_HISTORY)])
    return rows[history], is_anomaly[history], rows[stream], is_anomaly[stream]


def false_share(alarm: np.ndarray, is_anomaly: np.ndarray) -> float:
    return float((alarm & ~is_anomaly).sum() / (alarm.sum() + _SMOOTHING))


def best_in_hindsight(scores: np.ndarray, is_anomaly: np.ndarray) -> np.ndarray:
    """The alarms of the lowest fixed threshold whose false share is within ALPHA."""
    order = np.argsort(-scores, kind="stable")
    shares = np.cumsum(~is_anomaly[order]) / (np.arange(1, len(order) + 1) + _SMOOTHING)
    allowed = (shares <= ALPHA) & np.append(np.diff(scores[order]) != 0, True)
    return scores >= scores[order][allowed].min(initial=np.inf)


def measure(path: Path, seed: int, labelled: bool) -> list[dict[str, str | float]]:
    history, labels, stream, truth = history_and_stream(path, seed)
    nominal = history[~labels]
    given = (history, labels) if labelled else (nominal,)
    detectors = {
        "recommended": Detector.recommended(alpha=ALPHA, random_state=seed),
        "recommended, always querying": Detector.recommended(method="c-coad", alpha=ALPHA, random_state=seed),
        "paper": Detector(alpha=ALPHA, random_state=seed),
    }
    with threadpool_limits(1):
        decided = {name: detector.fit(*given).detect(stream) for name, detector in detectors.items()}
        forest = IForest(random_state=seed).fit(given[0]).predict(stream) == 1
    full = decided["recommended, always querying"]
    alarms = {name: table["alarm"].to_numpy() for name, table in decided.items()} | {
        "PyOD isolation forest": forest,
        "offline BH on our scores": false_discovery_control(full["p"]) <= ALPHA,
        "hindsight on our scores": best_in_hindsight(full["score"].to_numpy(), truth),
    }
    return [
        {
            "history": "labelled" if labelled else "clean",
            "table": path.stem,
            "detector": name,
            "recall": alarm[truth].mean(),
            "false share": false_share(alarm, truth),
            "query rate": decided[name]["queried"].mean() if name in decided else np.nan,
            "anomaly rate": truth.mean(),
        }
        for name, alarm in alarms.items()
    ]


def main(folder: Path) -> None:
    if not (paths := sorted(folder.glob("*.npz"))):
        sys.exit(f"{folder} holds no .npz file. Name a folder of ADBench's tables.")
    with ProcessPoolExecutor() as workers:
        jobs = zip(*product(paths, SEEDS, [True, False]), strict=True)
        results = pd.DataFrame([line for lines in workers.map(measure, *jobs) for line in lines])
    ours = results[results["detector"] == "recommended"]
    for table, by in ((ours, "table"), (results, "detector")):
        print(
            table.groupby(["history", by], sort=False).mean(numeric_only=True).round(3).to_string(na_rep=""), end="\n\n"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
