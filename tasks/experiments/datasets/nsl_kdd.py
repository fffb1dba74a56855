"""NSL-KDD network connections (Tavallaee et al. 2009). The files have no header."""

from pathlib import Path

import numpy as np
import pandas as pd

from configs.experiment import Experiment
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.tables import read_numbers
from tasks.base.inputs import Inputs
from tasks.experiments.datasets.dataset import Dataset
from tasks.experiments.datasets.published import Published

_TEXTS = {2: "protocol", 3: "service", 4: "flag", 42: "label"}
_COLUMNS = [_TEXTS.get(number, f"column_{number}") for number in range(1, 43)]


def _read(path: Path, experiment: Experiment, rng: np.random.Generator) -> Dataset:
    cells = pd.read_csv(path, header=None, low_memory=False)
    if cells.shape[1] not in (42, 43):
        raise ValueError(f"its rows have {cells.shape[1]} fields, not 43")
    # The last field is a difficulty score, which would give the label away.
    frame = cells.iloc[:, : len(_COLUMNS)].set_axis(_COLUMNS, axis="columns")
    label = frame.pop("label")
    if label.isna().any():
        raise ValueError("a connection has no label")
    kinds: dict[str, Kind] = {"service": "category", "flag": "category"}
    for name in frame.columns.drop(["protocol", *kinds]):
        frame[name], kinds[name] = read_numbers(frame[name]), "number"
    everything = Dataset(frame, (label != "normal").to_numpy(), Inputs(kinds, ContextSpec("protocol")))
    return everything.sample(experiment.rows, experiment.anomaly_rate, rng)


NSL_KDD = Published(
    "NSL-KDD",
    ("KDDTrain+_20Percent.txt", "KDDTrain+.txt"),
    "KDDTrain+_20Percent.txt from https://github.com/jmnwong/NSL-KDD-Dataset",
    _read,
)
