"""`cppcoad detect` on a large Parquet file, start-up aside, against reading that file and scoring it.

The time covers reading, checks, decisions, reasons, drift, the ledger, Prefect and MLflow. The baseline is
`pandas.read_parquet`, splitting by context, and `predict_proba`. It runs twice, and the faster run counts.

Most of our time goes to the ledger: SQLite writes each page twice, first to its log, and has only one writer. Meanwhile
other threads read, check and score the next chunk. A user's own scorer stays on the main thread, since it may not be
thread-safe.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forests import Forests, bare_scores, by_context, fitted_forests, forests_of
from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from benchmarks.project import Project, generated, scratch_with_prefect, write_batch
from benchmarks.timing import seconds
from tasks.ledger.decisions.reading import stored_decisions
from tasks.ledger.ledger import Ledger
from tasks.models.loading import load_version

WARM_UP_ROWS = 100


def lines(scale: float) -> Iterator[Line]:
    rows = int(1_000_000 * scale)
    with scratch_with_prefect() as folder:
        small, large = write_batch(folder, WARM_UP_ROWS, seed=1), write_batch(folder, rows, seed=2)
        for name, ids in {"without ids": False, "with ids": True}.items():
            project = Project.create(folder / name, generated(HISTORY_ROWS, seed=0), ids)
            with fitted_forests() as fitted:
                project.run("train")
            with Ledger(project.settings).reading() as view:
                forests = forests_of(load_version(project.settings, view, view.require_champion()).model, fitted)
            project.run("detect", small)
            with Ledger(project.settings).reading() as view:
                stored = stored_decisions(view, 1, WARM_UP_ROWS)["score"].to_numpy()
            np.testing.assert_allclose(stored, _read_and_score(forests, small))

            size, bare = project.ledger_bytes, partial(_read_and_score, forests, large)
            before, ours, after = seconds(bare), seconds(partial(project.run, "detect", large)), seconds(bare)
            note = f"the ledger grows by {(project.ledger_bytes - size) / rows:.0f} bytes a decision"
            yield Line(f"cppcoad detect, {rows:,} rows {name}", ours, min(before, after), 3, note=note)


def _read_and_score(forests: Forests, file: Path) -> np.ndarray:
    return bare_scores(forests, by_context(pd.read_parquet(file)))
