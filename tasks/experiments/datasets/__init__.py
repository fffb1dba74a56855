"""The labelled rows of an experiment: generated, published, or the user's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from configs.experiment import Experiment
from configs.settings import Settings
from cppcoad import oran
from cppcoad.errors import InputError
from cppcoad.rows.contexts import ContextSpec
from tasks.base.inputs import Inputs
from tasks.experiments.datasets.coloran import COLORAN
from tasks.experiments.datasets.dataset import Dataset
from tasks.experiments.datasets.nidd import NIDD
from tasks.experiments.datasets.nsl_kdd import NSL_KDD
from tasks.experiments.datasets.thyroid import THYROID
from tasks.models.history.reading import read_history

__all__ = ["Dataset", "load_dataset"]

_PUBLISHED = {"thyroid": THYROID, "nsl-kdd": NSL_KDD, "5g-nidd": NIDD, "coloran": COLORAN}
_GENERATED_ROWS = 10_000


def load_dataset(settings: Settings, experiment: Experiment, path: Path | None = None) -> Dataset:
    if experiment.dataset is None:
        return _users_own(settings)
    rng = np.random.default_rng(settings.seed)
    if experiment.dataset != "oran":
        dataset = _PUBLISHED[experiment.dataset].load(path, experiment, rng)
        return replace(dataset, name=experiment.dataset, files=(path,) if path else ())
    if path is not None:
        raise InputError("The O-RAN rows are generated, so this experiment reads no file. Leave --data out.")
    frame = oran.generate(experiment.rows or _GENERATED_ROWS, rng, experiment.anomaly_rate)
    inputs = Inputs(dict.fromkeys(oran.FEATURES, "number"), ContextSpec(oran.CONTEXT))
    return Dataset(frame, frame.pop(oran.LABEL).to_numpy(dtype=bool), inputs, oran.nominal_source, "oran")


def _users_own(settings: Settings) -> Dataset:
    if settings.data.label is None:
        raise InputError(
            "Methods can be compared only on labelled rows, and the settings name no label. "
            "Set data.label, or run `cppcoad init FILE --label COLUMN`."
        )
    history = read_history(settings, inputs := Inputs.of_settings(settings))
    return Dataset(history.table.frame, history.is_anomaly, inputs, files=history.files)
