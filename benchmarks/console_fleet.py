"""The console's pages for 1,000,000 rows of 2,000 entities, against a tenth of both.

The method is that of `console`. Rows come in ten files, and one in 5,000 is a fault.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.console import race
from benchmarks.kpis import kpis, trained, written
from benchmarks.line import Line
from benchmarks.project import Project, scratch_with_prefect

_ENTITIES, _HISTORY_STEPS, _FILES, _FILE_STEPS = 2000, 200, 10, 50
_PAGES = ("an incident", "an alarm", "any decision")


def lines(scale: float) -> Iterator[Line]:
    with scratch_with_prefect() as folder:
        large, small = (
            _build(folder / name, max(1, int(_ENTITIES * scale * share)))
            for name, share in (("large", 1), ("small", 0.1))
        )
        yield from race("a fleet", large, small, only=_PAGES)


def _build(folder: Path, entities: int) -> Project:
    project = trained(folder, kpis(entities, range(_HISTORY_STEPS)))
    for first in range(_HISTORY_STEPS, _HISTORY_STEPS + _FILES * _FILE_STEPS, _FILE_STEPS):
        rows = kpis(entities, range(first, first + _FILE_STEPS), fault_rate=2e-4)
        project.run("detect", written(rows, folder / "batch.parquet"))
    return project
