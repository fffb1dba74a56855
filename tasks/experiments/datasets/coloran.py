"""The logs of user equipment in ColO-RAN (Polese et al. 2023), under three schedulers."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from configs.experiment import Experiment
from cppcoad.rows.contexts import ContextSpec
from tasks.base.inputs import Inputs
from tasks.experiments.datasets.dataset import Dataset
from tasks.experiments.datasets.published import Published, as_numbers, require_header

log = logging.getLogger("cppcoad")

FEATURES = ["dl_brate", "ul_brate", "dl_snr", "dl_mcs", "dl_bler", "rsrp", "pl"]
_RATES = ["dl_brate", "ul_brate"]
_SCHEDULERS = {"sched0": "round-robin", "sched1": "waterfilling", "sched2": "proportionally fair"}
_LOGS = "tr*/exp*/bs*/ue*.csv"


def _read(path: Path, experiment: Experiment, rng: np.random.Generator) -> Dataset:
    root = next(iter([*path.glob("rome_static_medium"), *sorted(path.glob("*/rome_static_medium"))]), path)
    logs = {folder: sorted((root / folder).glob(_LOGS)) for folder in _SCHEDULERS}
    if not any(logs.values()):
        raise ValueError(f"it is no folder that holds rome_static_medium/sched0/{_LOGS}")
    most = experiment.rows // len(_SCHEDULERS) if experiment.rows else None
    frames = []
    for folder, scheduler in _SCHEDULERS.items():
        rows = _active_rows([logs[folder][index] for index in rng.permutation(len(logs[folder]))], most)
        if rows.empty:
            log.warning("%s has no rows with traffic, so %s is left out.", root / folder, scheduler)
            continue
        starved = rows["dl_brate"] < rows["dl_brate"].quantile(experiment.anomaly_rate)
        frames.append(rows.assign(scheduler=scheduler, starved=starved))
    if not frames:
        raise ValueError("no row has a dl_brate above 0")
    frame = pd.concat(frames, ignore_index=True)
    frame[_RATES] = np.log1p(frame[_RATES].clip(lower=0))
    inputs = Inputs(dict.fromkeys(FEATURES, "number"), ContextSpec("scheduler"))
    return Dataset(frame, frame.pop("starved").to_numpy(dtype=bool), inputs)


def _active_rows(files: list[Path], most: int | None) -> pd.DataFrame:
    """Rows with traffic, from as few of the files as give `most` of them."""
    found: list[pd.DataFrame] = []
    for file in files:
        if most and sum(map(len, found)) >= most:
            break
        if file.stat().st_size:
            try:
                cells = pd.read_csv(file, usecols=lambda name: name in FEATURES, low_memory=False)
                require_header(cells.columns, FEATURES)
            except ValueError as error:
                raise ValueError(f"in {file}, {error}") from error
            rows = as_numbers(cells[FEATURES])
            found.append(rows[rows["dl_brate"] > 0])
    return pd.concat(found, ignore_index=True).iloc[:most] if found else pd.DataFrame()


COLORAN = Published("ColO-RAN", (), "the folder from https://github.com/wineslab/colosseum-oran-coloran-dataset", _read)
