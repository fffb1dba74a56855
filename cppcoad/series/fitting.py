"""Fitting a model of series, and the pasts that its entities start with."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.features import Features
from cppcoad.rows.times import NO_TIME, steps_between, usual_step
from cppcoad.series.bundle import ALGORITHMS
from cppcoad.series.engine import judge
from cppcoad.series.model import SeriesModel, SeriesRows, SeriesSpec, series_rows
from cppcoad.series.past import Pasts

_PIECE_ROWS = 200_000


def fit_series(
    frame: pd.DataFrame, times: np.ndarray, kinds: Mapping[str, Kind], context_spec: ContextSpec, spec: SeriesSpec
) -> SeriesModel:
    if text := [name for name, kind in kinds.items() if kind == "category"]:
        raise InputError(f"A series is made of numbers, and the feature '{text[0]}' is text. Leave it out.")
    if not kinds:
        raise InputError("A series is made of numbers, and these rows have no column of them. Add one.")
    if (times == NO_TIME).all():
        raise InputError(f"No row has a time in '{spec.time}'. Fill it, or name another column.")
    contexts = context_spec.assign(frame)
    step = usual_step(steps_between(times, series_rows(frame, times, kinds, spec, contexts).tracks()))
    features = Features.fit(frame, kinds, np.zeros(len(frame), dtype=bool))
    names = dict(zip(contexts.keys, contexts.names, strict=True))
    middle = int(np.median(times[times != NO_TIME]))
    return SeriesModel(features, context_spec, spec, names, step, ALGORITHMS[spec.algorithm], middle)


def learn_pasts(model: SeriesModel, history: SeriesRows, is_anomaly: np.ndarray, limit: int) -> Pasts:
    """The history in time order, without its known anomalies, which would hide their like."""
    pasts, order = Pasts(model, limit), np.argsort(history.times, kind="stable")
    for piece in np.split(order, range(_PIECE_ROWS, len(order), _PIECE_ROWS)):
        rows = history.take(piece)
        rows.numbers[is_anomaly[piece]] = np.nan
        judge(model, pasts, rows)
    if model.algorithm.follows_faults:  # No incident is open, so whatever is amiss must be able to open one.
        pasts.of_series["series"]["episode"]["rows"] *= pasts.of_series["series"]["episode"]["is_accepted"]
    return pasts
