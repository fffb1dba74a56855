"""Series algorithm 2 against algorithm 1: the library's speed, the size of a past, and one small batch.

The library has five rounds, on entities with a history of two weeks. The batch has 300 rows, one for each entity, and
seven rounds. It is timed as a command after start-up, and as the whole process.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from itertools import count
from pathlib import Path

import pandas as pd

from benchmarks.kpis import ENTITY, TIME, init_arguments, kpis, written
from benchmarks.line import Line
from benchmarks.project import Project, scratch_with_prefect
from benchmarks.timing import medians
from cppcoad import Detector

_HISTORY_STEPS, _FAULT_RATE = 14 * 96, 0.001
_LIBRARY_ROUNDS, _BATCH_ROUNDS, _BATCH_ROWS = 5, 7, 300
_MOST_KILOBYTES = 32


def lines(scale: float) -> Iterator[Line]:
    for entities, features in ((1, 1), (100, 10), (10, 40)):
        steps = range(_HISTORY_STEPS, _HISTORY_STEPS + int(5_000_000 * scale) // (entities * max(features, 10)))
        history, stream = kpis(entities, range(_HISTORY_STEPS), features), kpis(entities, steps, features, _FAULT_RATE)
        yield _library(f"{len(stream):,} rows of {entities} × {features} series", history, stream)
    detector = _fitted(kpis(1, range(_HISTORY_STEPS), 1), 2)
    for steps in (range(_HISTORY_STEPS, 10_000), range(10_000, 200_000)):
        detector.detect(kpis(1, steps, 1, _FAULT_RATE))
        ((_, past),) = detector._stream.pasts.dumps()  # type: ignore[union-attr]
        yield Line(f"the past of one series after {steps.stop:,} rows", len(past) / 1000, _MOST_KILOBYTES, 1, "KB")
    with scratch_with_prefect() as folder:
        yield from _batches(folder, kpis(_BATCH_ROWS, range(int(_HISTORY_STEPS * scale))))


def _fitted(history: pd.DataFrame, algorithm: int) -> Detector:
    return Detector.recommended(time=TIME, entity=ENTITY, series=True, algorithm=algorithm).fit(history)


def _library(what: str, history: pd.DataFrame, stream: pd.DataFrame) -> Line:
    copies = [
        [deepcopy(fitted) for _ in range(_LIBRARY_ROUNDS)] for fitted in (_fitted(history, 2), _fitted(history, 1))
    ]
    ours, baseline = medians(
        _LIBRARY_ROUNDS, *(partial(lambda left: left.pop().detect(stream), each) for each in copies)
    )
    return Line(f"Detector.detect, algorithm 2 against 1, {what}", ours, baseline, 2)


def _batches(folder: Path, history: pd.DataFrame) -> Iterator[Line]:
    file, sides = written(history, folder / "history.parquet"), []
    for algorithm in (2, 1):
        project = Project(folder / f"algorithm-{algorithm}")
        project.run(*init_arguments(file), f"--set=series.algorithm={algorithm}")
        project.run("train")
        sides.append((project, count(len(history) // _BATCH_ROWS)))
    for name, start in {"the command": Project.run, "the whole process": Project.launch}.items():
        ours, baseline = medians(_BATCH_ROUNDS, *(partial(_detect_next, start, *side) for side in sides))
        yield Line(f"cppcoad detect, algorithm 2 against 1, {_BATCH_ROWS} rows, {name}", ours, baseline, 1.3)


def _detect_next(start: Callable[..., object], project: Project, steps: Iterator[int]) -> None:
    step = next(steps)
    start(project, "detect", str(written(kpis(_BATCH_ROWS, range(step, step + 1)), project.folder / f"{step}.parquet")))
