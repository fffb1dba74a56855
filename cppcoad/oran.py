"""The paper's synthetic O-RAN traffic, in which conflicting xApps push ten KPIs up."""

from zlib import crc32

import numpy as np
import pandas as pd

KPIS = [f"kpi_{number}" for number in range(1, 11)]
FEATURES = [
    *KPIS,
    *(f"xapp_{number}" for number in range(1, 6)),
    *(f"cqi_{number}" for number in range(1, 6)),
]
CONTEXT = "channel"
CHANNELS = ["poor", "fair", "good", "excellent"]
"""The quartiles of `cqi_1`."""
LABEL = "conflict"
_QUARTILES = [-0.6744897501960817, 0.0, 0.6744897501960817]


def generate(count: int, seed: int | np.random.Generator = 0, anomaly_rate: float = 0.1) -> pd.DataFrame:
    """Nominal KPIs are N(0, 1), or N(4, 1.5²) under the 30% of heavy load; in a conflict, N(6.5, 1.5²).

    >>> generate(1000).shape
    (1000, 22)
    """
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((count, len(FEATURES)))
    conflict, loaded = rng.random(count) < anomaly_rate, rng.random(count) < 0.3
    values[:, : len(KPIS)] *= np.where(conflict | loaded, 1.5, 1.0)[:, None]
    values[:, : len(KPIS)] += np.where(conflict, 6.5, np.where(loaded, 4.0, 0.0))[:, None]
    frame = pd.DataFrame(values, columns=FEATURES)
    frame[CONTEXT] = pd.array(CHANNELS, dtype="str").take(np.searchsorted(_QUARTILES, frame["cqi_1"]))
    frame[LABEL] = conflict.astype(int)
    return frame


def nominal_source(context: str | None, count: int, start: int = 0) -> pd.DataFrame:
    """A calibration source that never runs dry. The same request gives the same rows."""
    rng = np.random.default_rng([crc32(str(context).encode()), start])
    if context is None:
        return generate(count, rng, anomaly_rate=0).drop(columns=LABEL)
    rows = generate(6 * count + 64, rng, anomaly_rate=0).drop(columns=LABEL)
    return rows[rows[CONTEXT] == context].head(count)
