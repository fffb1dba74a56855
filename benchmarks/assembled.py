"""The same job assembled from nonconform and online-fdr. Both sides run in a temporary Python 3.12 environment."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from benchmarks.line import Line
from cppcoad.errors import InputError

_PACKAGES = ["nonconform==2.0.0", *(f"{name}=={version(name)}" for name in ("online-fdr", "scikit-learn", "pandas"))]


def lines(scale: float) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin", "python")
        subprocess.run([_interpreter(), "-m", "venv", "--without-pip", folder], check=True)
        subprocess.run([*_installer(python), *_PACKAGES], check=True)
        race = [str(python), "-m", "benchmarks.assembled_race", str(int(20_000 * scale))]
        output = subprocess.run(race, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True).stdout
    yield from (Line(**fields) for fields in json.loads(output))


def _interpreter() -> str:
    candidates = [os.environ.get("BENCHMARK_PYTHON"), sys.executable, "python3.12", "python3.13"]
    for python in filter(None, (shutil.which(name) for name in candidates if name)):
        check = [python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]
        if subprocess.run(check, capture_output=True).returncode == 0:
            return python
    raise InputError("nonconform needs Python 3.12 or later. Name such an interpreter in BENCHMARK_PYTHON.")


def _installer(python: Path) -> list[str]:
    # `make install` keeps uv inside our own environment.
    if uv := shutil.which("uv") or shutil.which("uv", path=Path(sys.prefix, "installer", "bin")):
        return [uv, "pip", "install", "--quiet", "--python", str(python)]
    subprocess.run([python, "-m", "ensurepip"], stdout=subprocess.DEVNULL, check=True)
    return [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
