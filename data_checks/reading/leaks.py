"""Spotting a feature that gives the label away."""

import numpy as np
import pandas as pd

_NEAR_PERFECT = 0.99
_FEWEST_OF_A_CLASS = 5


def gives_label_away(feature: pd.Series, labels: np.ndarray) -> bool:
    """Whether one threshold, or a look-up of the value, tells the classes apart almost without fail."""
    known = ~np.isnan(labels)
    feature, anomalous = feature[known], labels[known] == 1
    if min(anomalous.sum(), (~anomalous).sum()) < _FEWEST_OF_A_CLASS:
        return False
    codes, values = pd.factorize(feature, sort=True, use_na_sentinel=False)
    gap = np.bincount(codes, anomalous) / anomalous.sum() - np.bincount(codes, ~anomalous) / (~anomalous).sum()
    # A look-up among values that seldom recur would fit any labels.
    values_recur = len(values) * 10 <= len(feature) and len(values) <= 100
    if values_recur:
        separation = gap[gap > 0].sum()
    elif pd.api.types.is_float_dtype(feature):
        separation = np.abs(np.cumsum(gap)).max()
    else:
        return False
    return bool((1 + separation) / 2 >= _NEAR_PERFECT)
