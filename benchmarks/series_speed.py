"""Rows judged as series, against the same rows through the recommended preset as a table.

The table also has the rows' time, entity and incidents. One row in 1,000 is a fault. The library has three rounds. The
command has one, after start-up.
"""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.kpis import ENTITY, TIME, kpis, trained, written
from benchmarks.line import Line
from benchmarks.project import scratch_with_prefect
from benchmarks.timing import medians, seconds
from cppcoad import Detector

_FAULT_RATE = 0.001
_WARM_UP_ROWS, _ROUNDS = 100, 3
_TARGET = 3


def lines(scale: float) -> Iterator[Line]:
    rows = int(1_000_000 * scale)
    with scratch_with_prefect() as folder:
        for entities, history_steps in ((1, 10_000), (int(10_000 * scale), 100)):
            history = kpis(entities, range(history_steps))
            stream = kpis(entities, range(history_steps, history_steps + rows // entities), fault_rate=_FAULT_RATE)
            what = f"{len(stream):,} rows of {'one entity' if entities == 1 else f'{entities:,} entities'}"
            yield _library(what, history, stream)
            yield _command(what, history, stream, folder / str(entities))


def _library(what: str, history: pd.DataFrame, stream: pd.DataFrame) -> Line:
    fitted = [Detector.recommended(time=TIME, entity=ENTITY, series=series).fit(history) for series in (True, False)]
    # A detector learns from what it sees, so each round starts from a copy.
    copies = [[deepcopy(detector) for _ in range(_ROUNDS)] for detector in fitted]
    ours, baseline = medians(_ROUNDS, *(partial(_detect_with_next, each, stream) for each in copies))
    return Line(f"Detector.detect, {what}", ours, baseline, _TARGET)


def _detect_with_next(detectors: list[Detector], stream: pd.DataFrame) -> None:
    detectors.pop().detect(stream)


def _command(what: str, history: pd.DataFrame, stream: pd.DataFrame, folder: Path) -> Line:
    small = written(history[-_WARM_UP_ROWS:], folder / "small.parquet")
    large = written(stream, folder / "large.parquet")
    series, table = trained(folder / "series", history), trained(folder / "table", history, series=False)
    for project in (series, table):
        project.run("detect", small)
    size = series.ledger_bytes
    ours, baseline = (seconds(partial(project.run, "detect", large)) for project in (series, table))
    note = f"the ledger grows by {(series.ledger_bytes - size) / len(stream):.0f} bytes a decision"
    return Line(f"cppcoad detect, {what}", ours, baseline, _TARGET, note=note)
