"""The peak memory of each command, for 10,000 entities with 10 features each.

Each command runs in a new process, whose peak resident memory is held against 2 GB. The embedded Prefect server is not
counted. The history has 100 rows for each entity.
"""

from collections.abc import Iterator, Sequence

from benchmarks.isolation import in_new_process, peak_megabytes
from benchmarks.kpis import init_arguments, kpis, written
from benchmarks.line import Line
from benchmarks.project import Project, scratch_with_prefect

_STEPS, _FAULT_RATE = 100, 0.001
_MOST_MEGABYTES = 2000


def lines(scale: float) -> Iterator[Line]:
    entities = int(10_000 * scale)
    with scratch_with_prefect() as folder:
        project = Project(folder / "project")
        history = written(kpis(entities, range(_STEPS)), project.folder / "history.parquet")
        large = written(kpis(entities, range(_STEPS, 2 * _STEPS), fault_rate=_FAULT_RATE), folder / "large.parquet")
        small = written(kpis(entities, range(2 * _STEPS, 2 * _STEPS + 1)), folder / "small.parquet")
        commands = {
            "init": init_arguments(history),
            "train": ["train"],
            f"detect, {entities * _STEPS:,} rows": ["detect", str(large)],
            "detect, a row an entity": ["detect", str(small)],
        }
        for name, arguments in commands.items():
            peak = in_new_process(_peak, project, arguments)
            yield Line(f"peak memory, {entities:,} entities, {name}", peak, _MOST_MEGABYTES, 1, "MB")


def _peak(project: Project, arguments: Sequence[str]) -> float:
    project.run(*arguments)
    return peak_megabytes()
