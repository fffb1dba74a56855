"""The task of archiving."""

from prefect import task

from configs.settings import Settings
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.archive import Archiving
from tasks.options import UNCACHED
from tasks.stream.audit.archiving import archive_stream


@task(name="archive decisions", task_run_name="archive decisions", **UNCACHED)
def archive_decisions(settings: Settings, ledger: Ledger) -> Archiving:
    """Old decisions move to sealed files, and the inputs of the oldest are dropped if the settings say so."""
    return archive_stream(settings, ledger)
