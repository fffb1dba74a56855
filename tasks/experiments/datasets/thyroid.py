"""The Garavan Institute's thyroid records, as UCI publishes them or as a CSV file with a header."""

from pathlib import Path

import numpy as np
import pandas as pd

from configs.experiment import Experiment
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.tables import read_numbers
from tasks.base.inputs import Inputs
from tasks.experiments.datasets.dataset import Dataset
from tasks.experiments.datasets.published import Published, require_header

_FLAGS = [
    *("on_thyroxine", "query_on_thyroxine", "on_antithyroid_meds", "sick", "pregnant", "thyroid_surgery"),
    *("I131_treatment", "query_hypothyroid", "query_hyperthyroid", "lithium", "goitre", "tumor"),
    *("hypopituitary", "psych"),
]
_ASSAYS = ["TSH", "T3", "TT4", "T4U", "FTI", "TBG"]
_FEATURES = ["age", "sex", *_FLAGS, *(name for assay in _ASSAYS for name in (f"{assay}_measured", assay))]
_COLUMNS = [*_FEATURES, "referral_source", "target"]


def _kind(name: str) -> Kind:
    return "category" if name == "sex" else "number" if name in {"age", *_ASSAYS} else "boolean"


def _read(path: Path, experiment: Experiment, rng: np.random.Generator) -> Dataset:
    cells = pd.read_csv(path, header=None, dtype=str, na_values="?")
    if "target" in (header := cells.iloc[0].tolist()):
        require_header(header, [*_FEATURES, "target"])
        cells = cells.iloc[1:].set_axis(header, axis="columns")
    elif cells.shape[1] == len(_COLUMNS):
        cells = cells.set_axis(_COLUMNS, axis="columns")
    else:
        raise ValueError(f"its rows have {cells.shape[1]} fields, not {len(_COLUMNS)}")
    if cells["target"].isna().any():
        raise ValueError("a record has no diagnosis")
    kinds = {name: _kind(name) for name in _FEATURES}
    frame = cells[_FEATURES].copy()
    for name in _FEATURES:
        if kinds[name] != "category":
            frame[name] = read_numbers(frame[name], kinds[name] == "boolean")
    frame["age"] = frame["age"].clip(1, 100)  # Four ages are impossible; the authors clip them too.
    diagnosed = ~cells["target"].str.strip().str.startswith("-").to_numpy(dtype=bool)
    everyone = Dataset(frame, diagnosed, Inputs(kinds, ContextSpec("age", (50,))))
    return everyone.sample(experiment.rows, experiment.anomaly_rate, rng)


THYROID = Published(
    "the thyroid data",
    ("thyroid0387.data", "thyroidDF.csv"),
    "thyroid0387.data from https://archive.ics.uci.edu/ml/machine-learning-databases/thyroid-disease/",
    _read,
)
