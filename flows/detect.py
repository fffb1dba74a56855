"""Detection: each waiting batch is decided by the champion and committed; then MLflow and alerts follow."""

import logging
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from flows.runtime.steps import Workers, step, workers_of
from tasks.detection.backlog import Batch, backlog
from tasks.ledger.ledger import Ledger
from tasks.publishing.publish import publish, sync_champion_alias

log = logging.getLogger("cppcoad")
_MOST_LOCAL_ROWS = 12_500
_LEAST_ROWS_A_TASK = 2000


@flow(name="cppcoad-detect", persist_result=False)
def detect_flow(config: str, files: list[str] | None = None, resend: bool = False) -> list[dict[str, Any]]:
    """Decide these files, or what waits in the source. With `resend`, the files are in quarantine."""
    settings = load_settings(config)
    ledger = Ledger(settings)
    try:
        paths = [Path(file) for file in files or ()]
        with closing(backlog(settings, ledger, paths, "quarantine" if resend else "named")) as batches:
            first = next(batches, None)
            outcomes = [] if first is None else _decide(settings, ledger, chain([first], batches))
    finally:
        publish(settings, ledger)
    if settings.drift.action != "none" and any(outcome.get("drift") for outcome in outcomes):
        _answer_drift(config, settings)
    return outcomes


def _decide(settings: Settings, ledger: Ledger, batches: Iterator[Batch]) -> list[dict[str, Any]]:
    # Imported only now, so that a run with nothing to do stays cheap.
    from tasks.detection.processor import BatchProcessor

    sync_champion_alias(settings, ledger)
    outcomes = []
    with workers_of(settings) as workers:
        processor = BatchProcessor(settings, ledger, partial(_score, workers))
        for batch in batches:
            outcomes.append(step(f"decide {batch.name}", processor.handle, batch))
    return outcomes


def _score(workers: Workers, model: Any, frame: Any, per_context: bool) -> Any:
    """Scores need no order, so a cluster can share them out. Only the threshold rule is sequential."""
    if not workers.remote or len(frame) <= _MOST_LOCAL_ROWS:
        return model.score(frame, per_context)
    import numpy as np

    from cppcoad.model.model import Model, Scored

    rows = max(_LEAST_ROWS_A_TASK, -(-len(frame) // max(2, workers.threads)))
    pieces = {
        f"score from row {start}": partial(Model.score, model, frame.iloc[start : start + rows], per_context)
        for start in range(0, len(frame), rows)
    }
    scored = workers.run(pieces)
    precedented = np.concatenate([piece.precedented for piece in scored]) if model.guards else None
    return Scored(model.contexts(frame), np.concatenate([piece.scores for piece in scored]), precedented)


def _answer_drift(config: str, settings: Settings) -> None:
    from flows.retrain import retrain_flow

    log.info(f"Drift was signalled, and drift.action is {settings.drift.action}")
    try:
        retrain_flow(config, only_calibrate=settings.drift.action == "recalibrate")
    except CppcoadError as error:
        log.warning(f"The decisions stand, but no new model was made. {error}")
