"""`cppcoad train`, start-up aside: with many contexts against scikit-learn's own time, and against one core.

The command runs on all cores. For 200 contexts of 1,200 rows, the baseline is the CPU time of scikit-learn's `fit`
calls on one core. For 600,000 rows, it is the same command with LOKY_MAX_CPU_COUNT=1.
"""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.mixture import GaussianMixture

from benchmarks.line import Line
from benchmarks.project import Project, generated, scratch_with_prefect
from benchmarks.timing import seconds
from cppcoad import oran

_ROWS_A_CONTEXT = 1200


def lines(scale: float) -> Iterator[Line]:
    with scratch_with_prefect() as folder:
        Project.create(folder / "warm-up", generated(_ROWS_A_CONTEXT, seed=1)).run("train")
        yield _many_contexts(folder, max(2, int(200 * scale)))
        yield _many_rows(folder, int(600_000 * scale))


def _many_contexts(folder: Path, contexts: int) -> Line:
    history = generated(contexts * _ROWS_A_CONTEXT, seed=0)
    history[oran.CONTEXT] = [f"cell {number}" for number in np.arange(len(history)) % contexts]
    project = Project.create(folder / "contexts", history)
    with _one_core(), _fit_times(RandomForestClassifier) as forests, _fit_times(GaussianMixture) as mixtures:
        project.copy("contexts-one-core").run("train")
    ours = seconds(partial(project.run, "train"))
    note = f"{len(forests)} forests take {sum(forests):.1f} s, and {len(mixtures)} mixtures {sum(mixtures):.1f} s"
    return Line(f"cppcoad train, {contexts} contexts", ours, sum(forests + mixtures), 1.5, note=note)


def _many_rows(folder: Path, rows: int) -> Line:
    project = Project.create(folder / "rows", generated(rows, seed=0))
    with _one_core():
        alone = seconds(partial(project.copy("rows-one-core").run, "train"))
    return Line(f"cppcoad train, {rows:,} rows, against one core", seconds(partial(project.run, "train")), alone, 1)


def _one_core() -> AbstractContextManager[object]:
    return patch.dict(os.environ, LOKY_MAX_CPU_COUNT="1")


@contextmanager
def _fit_times(estimator: Any) -> Iterator[list[float]]:
    fit, times = estimator.fit, list[float]()

    def timed(*arguments: Any) -> Any:
        # This thread's time alone, or waiting for Prefect's threads would pass for fitting.
        start = time.thread_time()
        fitted = fit(*arguments)
        times.append(time.thread_time() - start)
        return fitted

    with patch.object(estimator, "fit", timed):
        yield times
