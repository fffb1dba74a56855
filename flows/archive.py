"""Archiving: old decisions move from the ledger to sealed Parquet files."""

from prefect import flow

from configs.loading import load_settings
from flows.common.publishing import Publisher
from flows.common.runs import run_name
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.archive import Archiving
from tasks.operations.health.runs import watched_run


@flow(name="cppcoad-archive", flow_run_name=run_name("archive"), persist_result=False, retries=0)
def archive_flow(config: str) -> Archiving:
    """Archive the decisions older than `archive.after`, and drop the inputs older than `archive.drop_inputs_after`.

    With neither setting, it does nothing.

    Args:
        config: The path of the settings file.

    Returns:
        What was moved and dropped, as `cppcoad audit archive --json` prints it.

    Raises:
        CppcoadError: The ledger or the archive cannot be reached, or the rows to be moved were tampered with.
    """
    # Every scheduled run imports this module, and one with nothing to do must stay cheap.
    from tasks.archive import archive_decisions

    settings = load_settings(config)
    with watched_run(settings, "archive"):
        ledger = Ledger(settings)
        result = archive_decisions(settings, ledger)
        Publisher(settings, ledger).finish(after=result)
    return result
