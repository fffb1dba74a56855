"""Reading clean files, against the first release's reader, which looked for no comments, units or archives.

It times the way from a file to typed rows, for several kinds of CSV, Parquet and JSON Lines. There are five rounds,
each in new processes. BENCHMARK_COMMIT names another commit whose reader is the baseline.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.line import Line
from benchmarks.timing import medians

ROOT = Path(__file__).parents[1]
BASELINE = os.environ.get("BENCHMARK_COMMIT", "390fc6f")
_RACES, _SECONDS = 5, 4
"""Two processes of the same code can differ by more than the target allows, so each race has new ones."""
_READER = """
import sys
from data_checks.reading import Layout, ReadOptions, read_table
for line in sys.stdin:
    path, width = line.rstrip().rsplit(" ", 1)
    roles = {"id": "id", "time": "time", "context": "site"} if width == "10" else {}
    layout = Layout({f"load{at}": "number" for at in range(int(width))}, **roles)
    print(len(read_table(path, layout, ReadOptions(day_first=True))), flush=True)
"""


def lines(scale: float) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", BASELINE, "cppcoad", "data_checks"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as code:
            code.extractall(scratch, filter="data")
        for what, path, rows, width in _files(Path(scratch), int(1_000_000 * scale)):
            races = [_race(Path(scratch), path, rows, width) for _ in range(_RACES)]
            now, before = sorted(races, key=lambda race: race[0] / race[1])[_RACES // 2]
            yield Line(f"{what}, {rows:,} rows", now, before, 1.1)


def _race(baseline: Path, path: Path, rows: int, width: int) -> list[float]:
    with _reader(ROOT) as ours, _reader(baseline) as released:
        sides = [partial(read, path, rows, width) for read in (ours, released)]
        medians(1, *sides)
        return medians(max(3, int(_SECONDS / sum(medians(1, *sides)))), *sides)


def _files(folder: Path, rows: int) -> Iterator[tuple[str, Path, int, int]]:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(rows, 10)).round(4)).add_prefix("load")
    table = table.assign(
        id=[f"r{at}" for at in range(rows)],
        time=pd.date_range("2026-01-01", periods=rows, freq="s"),
        site=random.choice(["north", "south"], rows),
    )
    csv = partial(pd.DataFrame.to_csv, index=False)
    cases: dict[str, tuple[pd.DataFrame, Callable[..., object]]] = {
        "CSV": (table, csv),
        "a small CSV": (table[:300], csv),
        "CSV of two columns": (table[["load0", "load1"]], csv),
        "CSV of 2,000 columns": (pd.DataFrame(random.normal(size=(2000, 2000)).round(3)).add_prefix("load"), csv),
        "CSV with quotes": (table[: rows // 4], partial(csv, quoting=2)),
        "European CSV": (table[: rows // 4], partial(csv, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")),
        "gzipped CSV": (table[: rows // 4], partial(csv, compression="gzip")),
        "Parquet": (table, pd.DataFrame.to_parquet),
        "JSON Lines": (
            table[: rows // 20],
            partial(pd.DataFrame.to_json, orient="records", lines=True, date_format="iso"),
        ),
    }
    for what, (frame, save) in cases.items():
        save(frame, folder / "rows")
        yield what, folder / "rows", len(frame), sum(name.startswith("load") for name in frame)


@contextmanager
def _reader(code: Path) -> Iterator[Callable[[Path, int, int], None]]:
    """A process that has imported the reader in `code`, and reads a file when asked."""
    command = [sys.executable, "-c", _READER]
    with subprocess.Popen(command, cwd=code, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def read(path: Path, rows: int, width: int) -> None:
            assert process.stdin and process.stdout
            print(path, width, file=process.stdin, flush=True)
            assert int(process.stdout.readline()) == rows

        yield read
