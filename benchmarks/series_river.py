"""The mode for series against river's `HalfSpaceTrees`, on the same rows. river runs in a temporary environment.

river 0.26.1 has its default 10 trees of height 8 and the history's limits, and calls `score_one` and `learn_one` for
each row. `Detector.detect` is held against that loop alone. The command is timed as a whole process with no server
running, against the loop plus river's import and the reading of the file.

river gives only a score. The command also checks the rows, groups alarms into incidents and stores every decision.
"""

import json
import tempfile
from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks.kpis import ENTITY, TIME, init_arguments, kpis, written
from benchmarks.line import Line
from benchmarks.peers import peer_environment
from benchmarks.project import Project, forget_servers
from benchmarks.timing import seconds
from cppcoad import Detector

PACKAGES = ["river==0.26.1", *(f"{name}=={version(name)}" for name in ("pandas", "pyarrow"))]
_HISTORY_STEPS, _FAULT_RATE, _TARGET = 1000, 0.001, 10


def lines(scale: float) -> Iterator[Line]:
    forget_servers()
    history = kpis(1, range(_HISTORY_STEPS))
    stream = kpis(1, range(_HISTORY_STEPS, _HISTORY_STEPS + int(1_000_000 * scale)), fault_rate=_FAULT_RATE)
    with tempfile.TemporaryDirectory() as folder, peer_environment(PACKAGES) as run_peer:
        project = Project(Path(folder))
        past, file = written(history, project.folder / "history.parquet"), written(stream, project.folder / "s.parquet")
        project.launch(*init_arguments(past))
        project.launch("train")
        fitted = Detector.recommended(time=TIME, entity=ENTITY, series=True).fit(history)
        deepcopy(fitted).detect(stream[:100])  # Numba compiles or loads its loops, and caches them for the command.
        library = seconds(partial(fitted.detect, stream))
        command = seconds(partial(project.launch, "detect", str(file)))
        river = json.loads(run_peer("benchmarks.series_river_race", str(past), str(file)))
    for what, ours, baseline in (
        ("Detector.detect", library, river["loop"]),
        ("cppcoad detect", command, river["all"]),
    ):
        yield Line(f"{what}, {len(stream):,} rows of series, against river", ours, baseline, _TARGET, speed_up=True)
