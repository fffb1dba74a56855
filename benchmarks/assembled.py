"""The same job assembled from nonconform and online-fdr. Both sides run in a temporary Python 3.12 environment.

`Detector.detect` decides 20,000 rows with `c-pp-coad`. The baseline is a calibrated `ConformalDetector` of nonconform
2.0.0 for each context, and then `LORDMemoryDecay`, which takes nearly all of its time. BENCHMARK_PYTHON can name the
interpreter, which may also be a later one.
"""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.metadata import version

from benchmarks.line import Line
from benchmarks.peers import peer_environment
from cppcoad.errors import InputError

_PACKAGES = ["nonconform==2.0.0", *(f"{name}=={version(name)}" for name in ("online-fdr", "scikit-learn", "pandas"))]


def lines(scale: float) -> Iterator[Line]:
    with peer_environment(_PACKAGES, _interpreter()) as run:
        output = run("benchmarks.assembled_race", str(int(20_000 * scale)))
    yield from (Line(**fields) for fields in json.loads(output))


def _interpreter() -> str:
    candidates = [os.environ.get("BENCHMARK_PYTHON"), sys.executable, "python3.12", "python3.13"]
    for python in filter(None, (shutil.which(name) for name in candidates if name)):
        check = [python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]
        if subprocess.run(check, capture_output=True).returncode == 0:
            return python
    raise InputError("nonconform needs Python 3.12 or later. Name such an interpreter in BENCHMARK_PYTHON.")
