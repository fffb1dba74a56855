"""What verdicts buy when the data move: python -m benchmarks.triage FOLDER

FOLDER holds adbench/, series/, nab/ and skab/. Each stream is decided in ten rounds, and after each the data's own
labels answer `Detector.review`.
"""

import logging
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.adbench import false_share, history_and_stream
from benchmarks.series_families import FAMILIES, event_numbers, recordings
from cppcoad import Detector

ROUNDS = 10
SEEDS = (0, 5, 6)
"""Seed 0 was among those that the constants were chosen on. The others were not."""
_STREAM_ROWS, _CLUSTERS, _DROPPED_SHARE = 12_000, 12, 0.05
_TABLE_VERDICTS, _SERIES_VERDICTS, _UNCOUNTED_ROUNDS = 15, 30, 3


def in_rounds(detector: Detector, rounds: list[pd.DataFrame], is_anomaly: pd.Series, verdicts: int) -> pd.DataFrame:
    """The decisions, under the index that the rounds and the labels share."""
    decided = []
    for rows in rounds:
        decided.append(detector.detect(rows))
        asked, so_far = detector.review(verdicts)["step"], pd.concat(decided)["step"]
        detector.label(asked, is_anomaly[so_far.index].set_axis(so_far)[asked])
    return pd.concat(decided).sort_index()


def on_table(path: Path, seed: int, shifted: bool) -> dict[str, Any]:
    """A shifted history lacks one kind of nominal row, which the stream has. The stream's second half counts."""
    history, labels, stream, truth = history_and_stream(path, seed)
    rows, truth, kept = pd.DataFrame(stream[:_STREAM_ROWS]), truth[:_STREAM_ROWS], np.ones(len(history), dtype=bool)
    with threadpool_limits(1):
        if shifted:
            nominal = StandardScaler().fit_transform(history[~labels])
            clusters = KMeans(_CLUSTERS, n_init=3, random_state=seed).fit_predict(nominal)
            kept[~labels] = clusters != np.abs(np.bincount(clusters) / len(clusters) - _DROPPED_SHARE).argmin()
        detector = Detector.recommended(random_state=seed).fit(history[kept], labels[kept])
        rounds = [rows.iloc[at] for at in np.array_split(np.arange(len(rows)), ROUNDS)]
        decided = in_rounds(detector, rounds, pd.Series(truth), _TABLE_VERDICTS)[len(rows) // 2 :]
    truth, figures = truth[len(rows) // 2 :], dict[str, float]()
    for name in ("alarm", "notify"):
        told = decided[name].to_numpy()
        figures |= {f"{name} recall": told[truth].mean(), f"{name} false share": false_share(told, truth)}
    return {"shifted": shifted, "seed": seed, "table": path.stem, **figures}


def on_family(folder: Path, family: str, alpha: float, seed: int = 0) -> dict[str, Any]:
    """A family is one fleet. The last seven rounds count, with the events that reach into them."""
    histories, streams = [], []
    for number, recording in enumerate(recordings(folder, family)):
        rows, events = recording.rows.assign(entity=f"entity {number}"), event_numbers(recording)
        histories.append(rows[: recording.history])
        stream = rows.assign(event=np.where(events < 0, -1, events * 1000 + number))[recording.history :]
        streams.append(stream.assign(round=np.arange(len(stream)) * ROUNDS // len(stream)))
    rows = pd.concat(streams, ignore_index=True)
    event, counted = rows.pop("event"), (rounds := rows.pop("round")) >= _UNCOUNTED_ROUNDS
    detector = Detector.recommended(time="time", entity="entity", series=True, alpha=alpha, random_state=seed)
    detector.fit(pd.concat(histories))
    decided = in_rounds(detector, [own for _, own in rows.groupby(rounds)], event >= 0, _SERIES_VERDICTS)
    events, figures = event[counted & (event >= 0)].unique(), dict[str, float]()
    for name in ("alarm", "notify"):
        alerts = decided[decided[name]].sort_values("step").drop_duplicates("incident").index
        caught, false = np.isin(events, event[alerts]).sum(), (counted & (event < 0))[alerts].sum()
        figures |= {f"{name} recall": caught / len(events), f"{name} false share": false / max(1, caught + false)}
    incidents = detector.incidents()
    held = event[decided.index[decided["step"].isin(incidents["peak_step"][~incidents["notify"]])]]
    return {"alpha": alpha, "family": family, **figures, "held back": len(held), "real": int((held >= 0).sum())}


def _quiet() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def main(folder: Path) -> None:
    if not (paths := sorted(folder.glob("adbench/*.npz"))):
        sys.exit(f"{folder} holds no adbench/*.npz. Name a folder that holds adbench/, series/, nab/ and skab/.")
    with ProcessPoolExecutor(initializer=_quiet) as workers:
        tables = pd.DataFrame(workers.map(on_table, *zip(*product(paths, SEEDS, [True, False]), strict=True)))
        jobs = zip(*product([folder], FAMILIES, [0.05, 0.1, 0.25]), strict=True)
        families = pd.DataFrame(workers.map(on_family, *jobs))
    for results, by in ((tables, "table"), (tables, "seed"), (tables, None), (families, "family"), (families, None)):
        groups = results.groupby([results.columns[0], *filter(None, [by])])
        print(groups.mean(numeric_only=True).drop(columns="seed", errors="ignore").round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
