"""Ten times the rows in one file; then everyday commands on the long ledger that this leaves.

`cppcoad detect` is timed as in `command`, but with rising ids and 10 trees, and each size in a new process. Memory is
that process's peak, without Prefect's server. The everyday commands are held against a ledger of 1,000 decisions, and
`status` and `audit show` are timed as whole processes. It needs 10 GB in the temporary folder.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.isolation import in_new_process, peak_megabytes
from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from benchmarks.project import Project, generated, row_id, scratch_with_prefect, write_batch
from benchmarks.timing import medians, seconds

_TREES = 10
"""A cheap scorer, which hides less of what grows with the ledger."""
_ROUNDS = 7
_MOST_MEGABYTES = 2000


def lines(scale: float) -> Iterator[Line]:
    rows = int(1_000_000 * scale)
    with scratch_with_prefect() as folder:
        short = Project.create(folder / "short", generated(HISTORY_ROWS, 0), score="forest", params={"trees": _TREES})
        short.run("train")
        first, medium, long = write_batch(folder, 1000, seed=1), short.copy("medium"), short.copy("long")
        once, once_peak = in_new_process(_detect, medium, first, write_batch(folder, rows, seed=2))
        tenfold, peak = in_new_process(_detect, long, first, write_batch(folder, 10 * rows, seed=2))
        yield Line(f"time, {10 * rows:,} rows against {rows:,}", tenfold, once, 11)
        yield Line(f"peak memory, {10 * rows:,} rows against {rows:,}", peak, once_peak, 1.3, "MB")
        yield Line("that peak against 2 GB", peak, _MOST_MEGABYTES, 1, "MB")

        short.run("detect", first)
        yield from _everyday(long, short, folder, 10 * rows)


def _detect(project: Project, warm_up: Path, file: Path) -> tuple[float, float]:
    project.run("detect", warm_up)
    return seconds(partial(project.run, "detect", file)), peak_megabytes()


def _everyday(long: Project, short: Project, folder: Path, decisions: int) -> Iterator[Line]:
    batches = [write_batch(folder, 1000, seed) for seed in range(3, 3 + _ROUNDS)]
    for_long, for_short = iter(batches), iter(batches)
    races: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
        "a 1,000-row batch": (lambda: long.run("detect", next(for_long)), lambda: short.run("detect", next(for_short))),
        "status": (partial(long.launch, "status"), partial(short.launch, "status")),
        "audit show": (
            partial(long.launch, "audit", "show", row_id(2, decisions // 2)),
            partial(short.launch, "audit", "show", row_id(1, 500)),
        ),
    }
    for name, sides in races.items():
        ours, baseline = medians(_ROUNDS, *sides)
        yield Line(f"{name} after {decisions:,} decisions", ours, baseline, 1.5)
