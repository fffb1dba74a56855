"""Filling gaps that calibration never saw, so that the fill itself does not look like an anomaly."""

import numpy as np
import pandas as pd

from cppcoad.model.model import ContextModel, Model
from cppcoad.rows.contexts import POOLED


def fill_typical(model: Model, frame: pd.DataFrame, chosen: np.ndarray, per_context: bool) -> pd.DataFrame:
    """The frame with the chosen rows' gaps filled, wherever the imputer's value is unusual in their context.

    The imputer has one value for all contexts. In one that runs at another level, that value lies out of
    range, and a dead sensor would make every row alarm.
    """
    groups = model.contexts(frame).groups() if per_context else {POOLED: np.arange(len(frame))}
    # A value in the context's own column would move the row to another context.
    features = frame[[name for name in model.features.kinds if name != model.context_spec.column]]
    gaps = {name: gap for name, column in features.items() if (gap := column.isna().to_numpy() & chosen).any()}
    filled = frame.copy()
    for key, rows in groups.items():
        for name, value in _better_fills(model, model.context_model(key)).items():
            if name in gaps:
                filled.iloc[rows[gaps[name][rows]], frame.columns.get_loc(name)] = value
    return filled


def _better_fills(model: Model, context_model: ContextModel) -> dict[str, float | str]:
    features, (low, median, high) = model.features, context_model.nominal_quantiles
    unusual = np.flatnonzero((features.fills < low) | (features.fills > high))
    modes = zip(features.vocabularies.items(), context_model.nominal_modes, strict=True)
    return {
        **{features.numeric[at]: float(median[at]) for at in unusual},
        **{name: vocabulary[mode] for (name, vocabulary), mode in modes if mode},
    }
