"""Entering saved verdicts into the ledger. They never change a decision that has been made."""

from collections.abc import Iterable

import numpy as np

from configs.settings import Settings
from cppcoad.stream.metrics import events
from tasks.ledger.database.opening import LedgerBusyError
from tasks.ledger.decisions.lookups import labels_by_step
from tasks.ledger.ledger import Ledger, Writer
from tasks.ledger.records.state import State
from tasks.ledger.records.stream import HistoryVerdict
from tasks.ledger.verdicts import add_history_labels, add_labels, decided_rows, history_verdicts
from tasks.stream.review.sampling import enter_on_cases
from tasks.stream.review.spool import Verdicts, any_waiting, waiting_verdicts
from tasks.stream.review.spot_checks import pool_spot_checks


def enter_waiting_verdicts(settings: Settings, ledger: Ledger, patience: float | None = None) -> bool:
    """False if another writer held the ledger for `patience` seconds.

    Each file has a transaction of its own, so one that a crash left behind changes nothing the second time.
    """
    if not any_waiting(settings):
        return True
    try:
        with ledger.locked(patience):
            for path, verdicts in waiting_verdicts(settings):
                with ledger.writing(patience=patience) as writer:
                    _enter_on_decisions(settings, writer, verdicts)
                    _enter_on_history(writer, verdicts)
                path.unlink()
    except LedgerBusyError:
        return False
    return True


def standing_labels(verdicts: Iterable[HistoryVerdict]) -> dict[int, int | None]:
    """By the row's key."""
    return {verdict.key: verdict.label for verdict in verdicts}


def _enter_on_decisions(settings: Settings, writer: Writer, verdicts: Verdicts) -> None:
    given = verdicts.by_step
    withdrawn = [step for step, label in given.items() if label is None]
    after = given | {row.step: row.label for row in decided_rows(writer, withdrawn, until=0)}
    changes = sorted((*row, after[row.step]) for row in labels_by_step(writer, list(given)))
    if changes := [change for change in changes if change[2] != change[3]]:
        _update_metrics(writer.state, changes)
        corrected = sum(old is not None for _, _, old, _ in changes)
        add_labels(writer, [(step, given[step]) for step, *_ in changes], verdicts.origin, corrected)
        pool_spot_checks(settings, writer, {step for step, _, _, new in changes if new != 1})
        if on_alarms := {step: new for step, alarm, _, new in changes if alarm}:
            enter_on_cases(settings, writer, on_alarms)


def _enter_on_history(writer: Writer, verdicts: Verdicts) -> None:
    if verdicts.on_history:
        before = standing_labels(history_verdicts(writer))
        if changes := [verdict for verdict in verdicts.on_history if before.get(verdict.key) != verdict.label]:
            add_history_labels(writer, changes, verdicts.origin)


def _update_metrics(state: State, changes: list[tuple[int, int, int | None, int | None]]) -> None:
    """Each change is a step, whether it alarmed, its old label and its new one."""
    steps, alarm, old, new = np.array(changes, dtype=float).T
    nothing = np.zeros(len(steps))
    difference = events(alarm, new, nothing, nothing) - events(alarm, old, nothing, nothing)
    epoch = state.epochs[-1]
    weights = np.where(steps >= epoch["first_step"], epoch["terms"]["delta"] ** (state.step - steps), 0.0)
    state.totals = (state.totals + difference.sum(axis=1)).tolist()
    state.sums = (state.sums + difference @ weights).clip(min=0).tolist()
