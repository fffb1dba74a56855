"""How long a decaying memory lasts, which is what bounds a rule's state."""

import math

import numpy as np

# Weights below this are beyond what a float can see beside a threshold.
FAINTEST_WEIGHT = 2.0**-62
# Reached only when delta is above 0.9999. Forgetting an alarm early can only lower a threshold.
LONGEST_MEMORY = 2**19
# Up to these sizes, one table of (past alarms x rows) is cheaper than a loop over the alarms.
SHORT_BATCH = 256
_LARGEST_TABLE = 2**20


def remembered_lags(delta: float) -> np.ndarray:
    """The lags 1, 2, … for which δ^lag is still visible: at most 43 / (1 − δ) of them."""
    visible = math.ceil(math.log(FAINTEST_WEIGHT) / math.log(delta))
    return np.arange(1.0, min(visible, LONGEST_MEMORY) + 1)


def fits_one_table(alarms: int, rows: int) -> bool:
    return rows <= SHORT_BATCH and alarms * rows <= _LARGEST_TABLE


def by_age(weights: np.ndarray) -> np.ndarray:
    """A view whose row `age` holds `weights[age:]` over a short batch, with zeros past their end."""
    padded = np.concatenate([weights, np.zeros(SHORT_BATCH, dtype=weights.dtype)])
    return np.lib.stride_tricks.sliding_window_view(padded, SHORT_BATCH)
