"""The peers of `series_data`: a band of rolling standard deviations, as on a dashboard, and river's half-space trees.

Their alarms are grouped into incidents as ours are.
"""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.peers import peer_environment
from benchmarks.series_families import FAMILIES, Recording
from benchmarks.series_river import PACKAGES
from cppcoad.rows.times import SECOND, gap_for, read_times, usual_step

_BAND_ROWS, _LEAST_BAND_ROWS = 288, 64


def band_scores(recording: Recording) -> np.ndarray:
    """How many standard deviations of the rows before it the most unusual feature lies from their mean."""
    values = recording.rows.drop(columns="time").astype(float)
    before = values.shift().rolling(_BAND_ROWS, _LEAST_BAND_ROWS)
    return ((values - before.mean()).abs() / (before.std() + 1e-9)).max(axis=1).to_numpy()


def river_scores(folder: Path) -> dict[str, list[np.ndarray]]:
    with peer_environment(PACKAGES) as run:
        outputs = {family: run("benchmarks.series_river_scores", str(folder.resolve()), family) for family in FAMILIES}
    return {family: list(np.load(io.BytesIO(output)).values()) for family, output in outputs.items()}


def alerts_above(threshold: float, family: Sequence[Recording], scores: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    for (rows, _, history), own in zip(family, scores, strict=True):
        times, alarms = read_times(rows["time"]), history + np.flatnonzero(own[history:] >= threshold)
        gap = gap_for(usual_step(np.diff(times[:history])), is_series=True) * SECOND
        yield alarms[np.diff(times[alarms], prepend=-np.inf) > gap]
