"""One small batch of series: against a stream that knows many entities, and against an old stream.

The batch has 10 rows for each of 100 entities. The baseline is a stream that knows only those entities and has had one
batch. There are seven rounds, after start-up. The batch's transaction is also timed alone: it includes reading and
checks, but not Prefect or MLflow.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from pathlib import Path

from benchmarks.kpis import kpis, trained, written
from benchmarks.line import Line
from benchmarks.project import Project, scratch_with_prefect
from benchmarks.timing import medians
from tasks.ledger.ledger import Ledger
from tasks.stream.detection.backlog import Backlog
from tasks.stream.detection.processor import BatchProcessor

_FEW, _HISTORY_STEPS, _BATCH_STEPS = 100, 100, 10
_OLD_BATCH_STEPS = 50
_FAULT_RATE = 0.01
_ROUNDS = 7


def lines(scale: float) -> Iterator[Line]:
    many, batches = int(10_000 * scale), int(200 * scale)
    with scratch_with_prefect() as folder:
        young = trained(folder / "young", kpis(_FEW, range(_HISTORY_STEPS)))
        wide, old = trained(folder / "wide", kpis(many, range(_HISTORY_STEPS))), young.copy("old")
        step = _HISTORY_STEPS + _BATCH_STEPS
        for project, entities in ((young, _FEW), (wide, many)):
            _decide(project, _batch(folder, entities, range(_HISTORY_STEPS, step)))
        for _ in range(batches):
            _decide(old, _batch(folder, _FEW, range(step, step := step + _OLD_BATCH_STEPS)))
        state = Ledger(old.settings).state()
        others = {
            f"{many:,} entities known against {_FEW}": wide,
            f"after {state.step:,} rows, {state.batches} batches and {state.incidents:,} incidents": old,
        }
        # The command's fixed costs would hide a slow query, so the transaction is also timed alone.
        for name, decide in {"the command": _detect, "its transaction": _decide}.items():
            files = [_batch(folder, _FEW, range(step, step := step + _BATCH_STEPS)) for _ in range(_ROUNDS)]
            sides = [_next_each_time(decide, project, files) for project in (young, *others.values())]
            baseline, *times = medians(_ROUNDS, *sides)
            for stream, ours in zip(others, times, strict=True):
                yield Line(f"a {_FEW * _BATCH_STEPS:,}-row batch, {name}, {stream}", ours, baseline, 1.5)


def _batch(folder: Path, entities: int, steps: range) -> Path:
    # Faults that kept their size would become usual, and open no more incidents.
    rows = kpis(entities, steps, fault_rate=_FAULT_RATE, fault_size=1000 * 1.005**steps.start)
    return written(rows, folder / f"{entities}-{steps.start}.parquet")


def _next_each_time(decide: Callable[[Project, Path], None], project: Project, files: list[Path]) -> Callable[[], None]:
    waiting = iter(files)
    return lambda: decide(project, next(waiting))


def _detect(project: Project, file: Path) -> None:
    project.run("detect", file)


def _decide(project: Project, file: Path) -> None:
    """What `detect` does, without Prefect and MLflow."""
    settings = project.settings
    ledger = Ledger(settings)
    backlog, processor = Backlog(settings, ledger, [file]), BatchProcessor(settings, ledger)
    with redirect_stderr(io.StringIO()), ledger.locked():
        for batch in iter(backlog.fetch, None):
            processor.process(batch)
