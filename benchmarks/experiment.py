"""The O-RAN experiment's time against that of its model fits alone. The ratio should stay under 1.5.

It counts the CPU time of `cppcoad reproduce oran` after start-up, with its figures and MLflow, but without the Prefect
server's own process. The baseline is the time that scikit-learn's fits take in that same run.
"""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

from sklearn.ensemble import RandomForestClassifier
from sklearn.mixture import GaussianMixture

from configs.experiment import load_experiment
from flows.runtime.orchestrator import orchestrator
from tasks.experiments.request import Request

RUNS = 100


def measure() -> dict[str, float]:
    """CPU seconds of this process, from one run of the whole flow: data, splits, figures and MLflow."""
    fits: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        settings, _ = load_experiment("oran", Path(folder))
        with orchestrator(settings, "flows.evaluate"):
            from flows.evaluate import evaluate

            # Start-up: the first run creates the stores and finishes the lazy imports.
            evaluate(Request(config=str(settings.file), name="oran", runs=1))
            with (
                patch.object(RandomForestClassifier, "fit", _timed(RandomForestClassifier.fit, fits)),
                patch.object(GaussianMixture, "fit", _timed(GaussianMixture.fit, fits)),
            ):
                start = time.process_time()
                evaluate(Request(config=str(settings.file), name="oran", runs=RUNS))
                seconds = time.process_time() - start
    return {"experiment_seconds": seconds, "fit_seconds": sum(fits), "ratio": seconds / sum(fits)}


def _timed(fit: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def timed(*args: Any, **kwargs: Any) -> Any:
        # This thread's time alone, or Prefect's background work would pass for fitting.
        start = time.thread_time()
        try:
            return fit(*args, **kwargs)
        finally:
            seconds.append(time.thread_time() - start)

    return timed


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
