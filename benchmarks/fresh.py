"""`fresh` mode with the screen, against the time that its source and its scorer take for the same rows.

`Detector.detect` decides 5,000 rows with `c-pp-screen`, in five rounds. The baseline makes the same calls to the
source, and runs the scorer alone on the stream and on each delivery, already imputed. One source generates its rows
(`oran.nominal_source`), and the other only slices a table in memory.

Real rows cost, so `fresh` mode orders them only when a step needs them. It therefore makes many small calls to the
source, and checks and converts each delivery. That matters only beside a source that is as quick.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache

import pandas as pd

from benchmarks.forests import model_of
from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from benchmarks.timing import medians
from cppcoad import Detector, oran

Source = Callable[[str | None, int, int], pd.DataFrame]
_ROUNDS, _TARGET = 5, 1.5
_READY_ROWS = 50_000


def lines(scale: float) -> Iterator[Line]:
    history, stream = oran.generate(HISTORY_ROWS), oran.generate(int(5000 * scale), 1).drop(columns=oran.LABEL)
    for name, source in {"generates rows": oran.nominal_source, "holds rows in memory": _from_memory}.items():
        yield _race(f"fresh mode, {len(stream):,} rows, a source that {name}", source, history, stream)


def _race(what: str, source: Source, history: pd.DataFrame, stream: pd.DataFrame) -> Line:
    orders: list[tuple[str | None, int, int]] = []

    def noting(context: str | None, count: int, start: int) -> pd.DataFrame:
        orders.append((context, count, start))
        return source(context, count, start)

    fitted = Detector(context=oran.CONTEXT, method="c-pp-screen", calibration="fresh", source=noting)
    fitted.fit(history, oran.LABEL)
    # A stream spends its pool, so each round starts from a copy, and places the same orders.
    detectors, model = [deepcopy(fitted) for _ in range(_ROUNDS + 1)], model_of(fitted)
    decisions, placed = detectors.pop().detect(stream), orders.copy()
    rows = model.features.prepare(stream)
    work = [(model.scorer(key), rows.take(own)) for key, own in model.contexts(stream).groups().items()]
    work += [(model.scorer(str(order[0])), model.features.prepare(source(*order))) for order in placed]

    def source_and_scorer() -> None:
        for order in placed:
            source(*order)
        for scorer, prepared in work:
            scorer.anomaly_score(prepared)

    ours, baseline = medians(_ROUNDS, lambda: detectors.pop().detect(stream), source_and_scorer)
    note = (
        f"{1000 * ours / len(stream):.2f} ms a row; {decisions['queried'].sum():,} queries spend "
        f"{decisions['rows_used'].sum():,} rows, from {len(placed):,} calls to the source"
    )
    return Line(what, ours, baseline, _TARGET, note=note)


def _from_memory(context: str | None, count: int, start: int) -> pd.DataFrame:
    """About the cheapest that a source can be. Its rows come round again, which a real one's must not."""
    first = start % (_READY_ROWS - count)
    return _ready(context).iloc[first : first + count]


@cache
def _ready(context: str | None) -> pd.DataFrame:
    return oran.nominal_source(context, _READY_ROWS)
