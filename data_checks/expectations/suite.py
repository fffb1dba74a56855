"""Running the expectations of the settings on a table."""

from typing import Literal

import pandas as pd

from configs.settings import Data, Settings
from data_checks.missingness import CheckReport
from data_checks.missingness.quiet import silence_great_expectations
from data_checks.reading import Table

Stage = Literal["history", "batch"]


def check_expectations(settings: Settings, stage: Stage, table: Table) -> CheckReport:
    """A check for each of the user's expectations that applies to this stage. Add the report to `check_rows`'s.

    They see the features, context, id and time under the names in the settings, before imputation. They never see
    the label, which must not change whether a row is decided.

    Raises:
        ExpectationError: if an entry of any stage has an unknown type, argument or column, or one cannot run.
    """
    if not settings.checks.expectations:
        return CheckReport(())
    silence_great_expectations()
    from data_checks.expectations.entries import Entry
    from data_checks.expectations.results import as_check
    from data_checks.missingness.validation import validate

    data, frame = settings.data, _named_columns(table, settings.data)
    # Entries of the other stage are built too, so that training finds a mistake before a batch does.
    entries = [Entry.of(each, number, data, frame) for number, each in enumerate(settings.checks.expectations)]
    # The champion does not read a feature that was added to the settings after it was trained.
    unread = {*data.features, data.context} - set(frame.columns)
    due = [entry for entry in entries if entry.applies_to in ("all", stage) and unread.isdisjoint(entry.columns)]
    if not due:
        return CheckReport(())
    present = set(frame.columns)
    validation = validate(frame, "user_expectations", [entry.expectation for entry in due])
    results = {
        config.meta["setting"]: each for each in validation.result.results if (config := each.expectation_config)
    }
    return CheckReport(tuple(as_check(entry, results[entry.setting], present) for entry in due), (validation,))


def _named_columns(table: Table, data: Data) -> pd.DataFrame:
    frame = table.frame.copy(deep=False)
    for name, values in ((data.id, table.ids), (data.time, table.times)):
        if name is not None and values is not None and name not in frame.columns:
            frame[name] = values.array
    return frame
