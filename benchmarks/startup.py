"""The quick commands, each in a new process, against importing pandas and SQLAlchemy.

It times the whole process, in seven rounds. The baseline is `python -c "import pandas, sqlalchemy"`.
"""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.line import Line
from benchmarks.project import Project, generated, row_id, scratch_with_prefect, write_batch
from benchmarks.timing import medians


def lines(scale: float) -> Iterator[Line]:
    with scratch_with_prefect() as folder:
        project = Project.create(folder / "project", generated(6000, seed=0))
        project.run("train")
        project.run("detect", write_batch(folder, 1000, seed=1))
        commands = {"--help": [], "status": [], "audit show": [row_id(1, 500)]}
        bare = partial(subprocess.run, [sys.executable, "-c", "import pandas, sqlalchemy"], check=True)
        launches = (partial(project.launch, *name.split(), *rest) for name, rest in commands.items())
        baseline, *times = medians(7, bare, *launches)
    for name, ours in zip(commands, times, strict=True):
        yield Line(f"cppcoad {name}", ours, baseline, 2)
