"""`python -m benchmarks.series_noise`: false incidents per 1,000 rows of pure noise, under both series algorithms."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from cppcoad import Detector

NOISES: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "wandering": lambda rng, shape: lfilter([1], [1, -0.95], rng.normal(size=shape), axis=0),
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
    "sparse": lambda rng, shape: rng.poisson(0.05, shape).astype(float),
    "heavy": lambda rng, shape: rng.standard_t(3, shape),
}
_HISTORY, _ROWS = 600, 4000


def false_incidents(noise: str, sensors: int, entities: int, algorithm: int) -> int:
    times = pd.date_range("2026-01-05", periods=_ROWS, freq="5min").repeat(entities)
    values = NOISES[noise](np.random.default_rng(0), (_ROWS, entities * sensors)).reshape(-1, sensors)
    rows = pd.DataFrame(values).assign(time=times, host=np.tile(np.arange(entities), _ROWS))
    detector = Detector(time="time", entity="host", series=True, algorithm=algorithm).fit(rows[: _HISTORY * entities])
    return int(detector.detect(rows[_HISTORY * entities :])["incident"].nunique())


if __name__ == "__main__":
    for name in NOISES:
        for sensors, entities in ((1, 1200), (40, 30)):
            rows = entities * (_ROWS - _HISTORY) / 1000
            new, old = (false_incidents(name, sensors, entities, algorithm) / rows for algorithm in (2, 1))
            print(f"{name}, {sensors} at an entity: {new:.2f}, and {old:.2f} under algorithm 1")
