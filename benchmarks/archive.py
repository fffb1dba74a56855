"""What an archived decision takes on disk, and whether the live ledger stops growing on a steady stream.

It decides six rounds of generated rows on SQLite, and archives after each. The tables have 20 features, ids of 13
characters and 10% anomalies. The series have 10 features and no ids. A large batch has 100,000 rows, and batches of 300
come in rounds of 6,000 rows. The inputs are random numbers that do not compress, so the target leaves them out. The
baseline for the ledger's growth is the same stream, never archived.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd

from benchmarks.kpis import ENTITY, TIME, kpis
from benchmarks.line import Line
from benchmarks.project import Project, generated, scratch_with_prefect
from cppcoad import oran

_ROUNDS = 6


class _Stream(NamedTuple):
    name: str
    init: tuple[str, ...]
    history: pd.DataFrame
    rows: pd.DataFrame
    batch_rows: int


def lines(scale: float) -> Iterator[Line]:
    with scratch_with_prefect() as folder:
        for number, stream in enumerate(_streams(scale)):
            project = _trained(folder / str(number), stream)
            kept, sizes = project.copy(f"{number}-kept"), list(_ledger_sizes(project, stream, archives=True))
            grown = list(_ledger_sizes(kept, stream, archives=False))
            project.run("audit", "verify")
            files = (project.settings.home / "archive").glob("*/*/*.parquet")
            parts = pd.DataFrame([(file.parent.name, file.stat().st_size) for file in files]).groupby(0)[1].sum()
            each = parts / len(stream.rows)
            note = ", ".join(f"{part} {size:.1f}" for part, size in each.items())
            # The first rounds lay out the pages that all later ones use again.
            later_rows = len(stream.rows) * (_ROUNDS - 2) / _ROUNDS
            ours, baseline = ((found[-1] - found[1]) / later_rows for found in (sizes, grown))
            yield Line(f"an archived decision, {stream.name}", each.drop("inputs").sum(), 60, 1, "bytes", note=note)
            yield Line("the ledger's growth a decision, against one never archived", ours, baseline, 0.01, "bytes")


def _streams(scale: float) -> Iterator[_Stream]:
    table = ("--id", "id", "--context", oran.CONTEXT, "--label", oran.LABEL)
    history, many, few = generated(20_000, 0), generated(round(600_000 * scale), 1), generated(round(36_000 * scale), 1)
    yield _Stream("large batches", table, history, many, 100_000)
    yield _Stream("the paper's preset", (*table, "--preset", "paper"), history, many, 100_000)
    yield _Stream("batches of 300", table, history, few, 300)
    rng = np.random.default_rng(0)
    uuids = few.assign(id=[str(UUID(bytes=rng.bytes(16), version=4)) for _ in range(len(few))])
    yield _Stream("batches of 300, with UUIDs", table, history, uuids, 300)
    # An entity's past grows until it has seen some 8,000 rows.
    past, rest = kpis(10, range(8000)), kpis(10, range(8000, 8000 + len(few) // 10), fault_rate=0.002)
    yield _Stream("series in batches of 300", ("--time", TIME, "--entity", ENTITY), past, rest, 300)


def _trained(folder: Path, stream: _Stream) -> Project:
    folder.mkdir()
    stream.history.to_parquet(folder / "history.parquet")
    project = Project(folder)
    project.run("init", folder / "history.parquet", *stream.init)
    project.run("train")
    return project


def _ledger_sizes(project: Project, stream: _Stream, archives: bool) -> Iterator[int]:
    """After each round of batches, which stands for a day."""
    for day in np.array_split(np.arange(len(stream.rows)), _ROUNDS):
        files = {project.folder / f"{start}.parquet": start for start in day[:: stream.batch_rows]}
        for file, start in files.items():
            stream.rows[start : min(start + stream.batch_rows, day[-1] + 1)].to_parquet(file)
        project.run("detect", *files)
        yield project.ledger_bytes
        if archives:
            project.run("audit", "archive", "--older-than", "0s")
