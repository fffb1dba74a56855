"""Each page of the console, with 10,000,000 decisions in the ledger against 1,000.

Each figure is the median of 15 requests over HTTP, to a ledger on SQLite. Warm means that the operating system has the
ledger in its cache. For cold, it is evicted before each request. The console itself caches nothing, and the exit code
judges the warm figures. The run takes about 15 minutes.

There are three streams: a table, a table with times and 10 entities, and series of 100 entities. Rows have 10 features,
and come in files of 1,000,000. One row in 10,000 is a fault, and one in 25 in the short ledger, so that its pages have
something to list. `review.learn` is off, because ranking history rows takes as long on any ledger.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import httpx
import pandas as pd
import yaml

from benchmarks.kpis import ENTITY, TIME, kpis, trained, written
from benchmarks.line import Line
from benchmarks.project import Project, scratch_with_prefect
from benchmarks.timing import seconds
from tasks.ledger.entities.search import IncidentFilter
from tasks.ledger.ledger import Ledger
from tasks.stream.review.incidents import page_of_incidents

_SHORT, _LONG, _FILE_ROWS = 1000, 10_000_000, 1_000_000
_HISTORY_ROWS, _ROUNDS, _VERDICTS = 20_000, 15, 5


@dataclass(frozen=True)
class Shape:
    """A kind of stream. Its rows have 10 features, and ids only where they have no time."""

    name: str
    entities: int
    has_times: bool
    is_series: bool

    def rows(self, first: int, count: int, fault_rate: float) -> pd.DataFrame:
        steps = range(first // self.entities, (first + count) // self.entities)
        # Faults that kept their size would become usual to a series.
        rows = kpis(self.entities, steps, fault_rate=fault_rate, fault_size=1000 * 2 ** (first / _FILE_ROWS))
        if self.has_times:
            return rows
        return rows.drop(columns=[TIME, ENTITY]).assign(id=[f"row-{row:09}" for row in range(first, first + count)])


SHAPES = [
    Shape("a table", 100, has_times=False, is_series=False),
    Shape("a table with times", 10, has_times=True, is_series=False),
    Shape("series", 100, has_times=True, is_series=True),
]


def lines(scale: float) -> Iterator[Line]:
    for shape in SHAPES:
        with scratch_with_prefect() as folder:
            yield from race(shape.name, *build(shape, folder, max(_SHORT, int(round(_LONG * scale, -3)))))


def build(shape: Shape, folder: Path, decisions: int) -> tuple[Project, Project]:
    """The long ledger and the short one. Faults are common in the short one, so that its pages are full too."""
    history = shape.rows(0, _HISTORY_ROWS, 0)
    if shape.has_times:
        short = trained(folder / "short", history, shape.is_series)
    else:
        short = Project(folder / "short")
        short.run("init", written(history, short.folder / "history.parquet"), "--id=id")
        short.run("train")
    # Ranking history rows takes the same second on any ledger, and would hide what grows in the review queue.
    written_settings = yaml.safe_load((settings_file := short.settings.file).read_text())
    settings_file.write_text(yaml.safe_dump(written_settings | {"review": {"learn": False}}, sort_keys=False))
    long, file = short.copy("long"), folder / "batch.parquet"
    short.run("detect", written(shape.rows(_HISTORY_ROWS, _SHORT, 0.04), file))
    for first in range(0, decisions, _FILE_ROWS):
        long.run("detect", written(shape.rows(_HISTORY_ROWS + first, min(_FILE_ROWS, decisions - first), 1e-4), file))
    return long, short


def race(what: str, *projects: Project, only: Sequence[str] = ()) -> Iterator[Line]:
    """Over HTTP. The two ledgers take turns, and cold means that the ledger's file has left the system's cache."""
    from flows.runtime.console import console_running
    from flows.runtime.servers import listen, url_of

    with ExitStack() as stack:
        clients, pages = [], []
        for project in projects:
            listener = stack.enter_context(listen())
            stack.enter_context(console_running(project.settings, listener))
            clients.append(stack.enter_context(httpx.Client(base_url=url_of(listener), timeout=600, trust_env=False)))
            pages.append(_pages(project, clients[-1]))
        for name in only or pages[0]:
            sides = [_fetch(client, own[name]) for client, own in zip(clients, pages, strict=True)]
            warm, cold = (_milliseconds(projects, sides, cold) for cold in (False, True))
            note = f"cold: {cold[0] / cold[1]:.2f}×, {cold[0]:.4g} against {cold[1]:.4g} ms"
            yield Line(f"{what}, {name}", warm[0], warm[1], 2, "ms", note=note)


def _pages(project: Project, client: httpx.Client) -> dict[str, str]:
    """Each page by name. It gives a few verdicts on the oldest alarms, for the filter to find."""
    with Ledger(project.settings).reading() as view:
        state, found = view.state, page_of_incidents(view, IncidentFilter(), None, view.state.step)["incidents"]
    for each in found[-_VERDICTS:]:
        client.post("/verdicts", data={"id": f"step:{each['peak_step']}", "label": "anomaly"})
    newest, middle, deep = found[0], found[len(found) // 2], found[-min(len(found), 26)]
    pages = {
        "the front page": "/",
        "the list": "/incidents",
        "its last page": f"/incidents?before={deep['incident'] or deep['peak_step']}",
        "a rare verdict": "/incidents?verdict=anomaly",
        "a verdict that none has": "/incidents?verdict=nominal",
        "no verdict": "/incidents?verdict=none",
        "since the newest": f"/incidents?since={newest['end']}",
        "an alarm": f"/decisions/{middle['peak_step']}",
        "any decision": f"/decisions/{state.step // 2}",
        "the same, with its reasons worked out": f"/decisions/{state.step // 2}?explain=1",
        "the review queue": "/review",
        "a card's values": f"/decisions/{newest['peak_step']}/values",
        "the models": "/models",
        "a model": "/models/1",
    }
    if state.incidents:
        pages |= {
            "an entity": f"/incidents?entity={middle['entity']}",
            "an unknown entity": "/incidents?entity=nobody",
            "the open ones": "/incidents?state=open",
            "all filters": f"/incidents?entity={middle['entity']}&since=2000-01-01&state=closed&verdict=anomaly",
            "an incident": f"/incidents/{middle['incident']}",
        }
    return pages


def _fetch(client: httpx.Client, path: str) -> Callable[[], object]:
    return lambda: client.get(path).raise_for_status()


def _milliseconds(projects: tuple[Project, ...], sides: list[Callable[[], object]], cold: bool) -> list[float]:
    times = [list[float]() for _ in sides]
    for _ in range(_ROUNDS):
        for project, side, own in zip(projects, sides, times, strict=True):
            if cold:
                _evict(project.settings.home / "ledger.db")
            own.append(1000 * seconds(side))
    return list(map(median, times))


def _evict(file: Path) -> None:
    with file.open("rb") as opened:
        os.fsync(opened)
        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
