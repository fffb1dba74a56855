"""`cppcoad train` with many contexts, start-up aside, against the time that it spends in scikit-learn's fits."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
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
    contexts = max(2, int(200 * scale))
    history = generated(contexts * _ROWS_A_CONTEXT, seed=0)
    history[oran.CONTEXT] = [f"cell {number}" for number in np.arange(len(history)) % contexts]
    with scratch_with_prefect() as folder:
        project = Project.create(folder / "project", history)
        Project.create(folder / "warm-up", generated(_ROWS_A_CONTEXT, seed=1)).run("train")
        with _fit_times(RandomForestClassifier) as forests, _fit_times(GaussianMixture) as mixtures:
            ours = seconds(partial(project.run, "train"))
    note = f"{len(forests)} forests take {sum(forests):.1f} s, and {len(mixtures)} mixtures {sum(mixtures):.1f} s"
    yield Line(f"cppcoad train, {contexts} contexts", ours, sum(forests + mixtures), 1.5, note=note)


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
