"""`cppcoad detect` on 300 rows as a user types it, with no server running, against importing what scores them.

It times the whole process, which starts and stops its own Prefect server, in seven rounds. The baseline is `python -c
"import pandas, sklearn.ensemble"`.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from benchmarks.project import Project, forget_servers, generated, write_batch
from benchmarks.timing import medians

_ROWS, _ROUNDS = 300, 7


def lines(scale: float) -> Iterator[Line]:
    forget_servers()
    with tempfile.TemporaryDirectory() as folder:
        project = Project.create(Path(folder, "project"), generated(HISTORY_ROWS, seed=0))
        project.launch("train")
        files = (write_batch(Path(folder), _ROWS, seed) for seed in range(1, _ROUNDS + 1))
        launches = iter([partial(project.launch, "detect", str(file)) for file in files])
        bare = partial(subprocess.run, [sys.executable, "-c", "import pandas, sklearn.ensemble"], check=True)
        ours, baseline = medians(_ROUNDS, lambda: next(launches)(), bare)
    yield Line(f"cppcoad detect, {_ROWS} rows, the whole process", ours, baseline, 5)
