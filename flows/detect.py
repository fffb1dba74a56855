"""Detection: for each waiting batch, fetch, process and publish."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, cast

from prefect import flow

from configs.loading import load_settings
from configs.settings import Settings
from cppcoad.errors import CppcoadError
from cppcoad.log import log
from flows.common.publishing import Publisher
from flows.common.runs import detection_state, run_name
from flows.common.task_pool import opaque
from flows.common.verdicts import enter_verdicts_left
from flows.retrain import retrain_flow
from tasks import artifacts, detect
from tasks.base.locations import fetched
from tasks.ledger.ledger import Ledger
from tasks.operations.health.runs import watched_run
from tasks.operations.publishing import sync_champion_alias
from tasks.stream.detection.backlog import Backlog
from tasks.stream.detection.outcomes import BatchOutcome

if TYPE_CHECKING:
    from tasks.stream.detection.processor import BatchProcessor


@flow(name="cppcoad-detect", flow_run_name=run_name("detect"), persist_result=False, retries=0)
def detect_flow(config: str, files: list[str] | None = None, resend: bool = False) -> list[BatchOutcome]:
    """Decide the batches that wait, with the champion.

    A run that holds a batch back ends in the state `Quarantined` or `Waiting`, and raises no error.

    Args:
        config: The path of the settings file.
        files: The files to decide, by path or URL. Without any, `sources.stream` is read.
        resend: The files lie in quarantine, and leave it once they are decided.

    Returns:
        What became of each batch, as `cppcoad detect --json` lists it under `batches`.

    Raises:
        InputError: There is no champion, or the settings cannot be used.
        CppcoadError: The ledger or the source cannot be reached. Batches that were decided stay so.
    """
    settings = load_settings(config)
    outcomes = list[BatchOutcome]()
    with watched_run(settings, "detect_files" if files else "detect") as run, fetched(files or ()) as paths:
        ledger = Ledger(settings)
        enter_verdicts_left(settings, ledger)
        backlog = Backlog(settings, ledger, paths, "quarantine" if resend else "named")
        publisher = Publisher(settings, ledger)
        try:
            for outcome in _process_all(settings, ledger, backlog):
                outcomes.append(outcome)
                if outcome["outcome"] in {"decided", "quarantined"}:
                    run.note_rows()
                publisher.between_batches(after=outcome)
        finally:
            if outcomes:
                artifacts.batches_table(settings.stream, outcomes)
            publisher.finish(after=outcomes[-1] if outcomes else None)
    if settings.drift.action != "none" and any(outcome.get("drift") for outcome in outcomes):
        _answer_drift(config, settings)
    return detection_state(outcomes, outcomes)


def _process_all(settings: Settings, ledger: Ledger, backlog: Backlog) -> Iterator[BatchOutcome]:
    """The stream is locked from a fetch to its commit, and free for a promotion between two batches."""
    with ExitStack() as stack:
        processor = None
        while True:
            with ledger.locked():
                if (batch := detect.fetch(opaque(backlog))) is None:
                    return
                processor = processor or _start_processor(settings, ledger, stack)
                state = detect.process(opaque(processor), opaque(batch), return_state=True)
                if isinstance(outcome := state.result(raise_on_failure=False), BaseException):
                    raise outcome
            yield cast(BatchOutcome, outcome)


def _start_processor(settings: Settings, ledger: Ledger, stack: ExitStack) -> "BatchProcessor":
    # Imported only now, so that a run with nothing to do stays cheap.
    from tasks.base.execution.scoring import ClusterScorer
    from tasks.stream.detection.processor import BatchProcessor

    sync_champion_alias(settings, ledger)
    return BatchProcessor(settings, ledger, ClusterScorer(settings, stack))


def _answer_drift(config: str, settings: Settings) -> None:
    log.info(f"Drift was signalled, and drift.action is {settings.drift.action}")
    try:
        retrain_flow(config, only_calibrate=settings.drift.action == "recalibrate")
    except CppcoadError as error:
        log.warning(f"The decisions stand, but no new model was made. {error}")
