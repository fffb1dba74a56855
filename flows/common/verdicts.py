"""Verdicts that a busy ledger left waiting are entered by the next run."""

from configs.settings import Settings
from tasks.ledger.ledger import Ledger
from tasks.stream.review.spool import any_waiting


def enter_verdicts_left(settings: Settings, ledger: Ledger) -> None:
    if any_waiting(settings):
        # Imported only now, so that a run with nothing to do stays cheap.
        from tasks.stream.review.entry import enter_waiting_verdicts

        enter_waiting_verdicts(settings, ledger)
