"""What the user asked for, in values small enough to be a flow's parameter, and the study that it means."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import Field

from configs.experiment import Experiment, load_experiment
from configs.loading import OVERRIDES_VARIABLE, load_settings
from configs.settings import Section, Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from tasks.experiments.datasets import load_dataset
from tasks.experiments.series_study import SeriesStudy, plan_series_study
from tasks.experiments.splits import check_first_split
from tasks.experiments.study import Study, plan_study

_OPTIONS = {"methods", "runs", "steps", "alpha", "delta", "trust_decay"}


class Request(Section):
    """Lists are text with commas, as on the command line. None leaves a value as the experiment has it."""

    config: str
    """The settings file. A shipped experiment reads none, and only keeps its workspace beside this path."""
    name: str | None = None
    data: str | None = None
    out: str | None = None
    workers: Annotated[int, Field(ge=1)] = 1
    methods: str | None = None
    runs: int | None = None
    steps: int | None = None
    alpha: str | None = None
    delta: str | None = None
    trust_decay: str | None = None


_held: dict[Request, tuple[Settings, Study | SeriesStudy]] = {}


def prepare(request: Request) -> tuple[Settings, Study | SeriesStudy]:
    """Read the settings and the rows, and refuse whatever can be known to fail."""
    if request in _held:
        return _held[request]
    if request.name is None:
        settings, experiment = load_settings(request.config), Experiment()
    else:
        overrides = json.loads(os.environ.get(OVERRIDES_VARIABLE, "[]"))
        settings, experiment = load_experiment(request.name, Path(request.config).parent, overrides)
    if request.workers > 1 and settings.dask.address:
        raise InputError("--workers starts local processes, but dask.address names a cluster. Drop one.")
    study = _plan(request, settings, experiment)
    if request.out:
        _make_writable(Path(request.out))
    return settings, study


def _plan(request: Request, settings: Settings, experiment: Experiment) -> Study | SeriesStudy:
    if request.name is None and settings.series.enabled:
        if given := request.model_dump(include=_OPTIONS, exclude_none=True):
            names = ", ".join(f"--{name}".replace("trust_decay", "lambda") for name in given)
            log.warning(f"Series are run once, in time order, so these play no part: {names}.")
        return plan_series_study(settings)
    experiment = experiment.changed(request.model_dump(include=_OPTIONS))
    dataset = load_dataset(settings, experiment, Path(request.data) if request.data else None)
    study = plan_study(settings, experiment, dataset)
    check_first_split(study)
    return study


@contextmanager
def prepared(request: Request) -> Iterator[Settings]:
    """Prepare ahead of the flow, so that bad input starts no server and a large file is read once."""
    _held[request] = prepare(request)
    try:
        yield _held[request][0]
    finally:
        del _held[request]


def results_folder(request: Request, settings: Settings, run_id: str) -> Path:
    name = f"{request.name or 'evaluate'}-{time.strftime('%Y%m%d-%H%M%S')}-{run_id[:4]}"
    folder = Path(request.out) if request.out else settings.home / "results" / name
    _make_writable(folder)
    return folder


def _make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Results cannot go to {folder}: {error.strerror}. Give another --out.") from error
