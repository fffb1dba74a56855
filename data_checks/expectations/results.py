"""From the result of a user's expectation to a check that a person can read."""

from collections.abc import Collection, Iterable
from reprlib import Repr

from great_expectations.core import ExpectationValidationResult
from great_expectations.util import convert_to_json_serializable

from data_checks.expectations.entries import Entry
from data_checks.expectations.errors import ExpectationError
from data_checks.missingness.report import Check
from data_checks.missingness.validation import crash_message

_MOST_EXAMPLES = 3
# A detail goes into the ledger and into alerts, and a cell may be of any length.
_brief = Repr()
_brief.maxstring = 60


def as_check(entry: Entry, result: ExpectationValidationResult, present: Collection[str]) -> Check:
    subject = entry.expectation.expectation_type + (f" on {_quoted(entry.columns)}" if entry.columns else "")
    if absent := [name for name in entry.columns if name not in present]:
        finding = f": the rows have no column {_quoted(absent)}"
    elif crash := crash_message(result):
        cause = crash.strip().partition("\n")[0][:300].rstrip(".")
        example = ", and write a time with its zone, such as 2026-01-31T00:00:00Z" if "datetime64" in cause else ""
        raise ExpectationError(f"Setting {entry.setting}: {subject} could not run: {cause}. Mend its kwargs{example}.")
    elif result.success:
        return Check(entry.name, True, (), f"{subject} is met.", severity=entry.severity)
    else:
        finding = _finding(result)
    return Check(
        entry.name, False, entry.columns, f"{subject} ({entry.setting}) is not met{finding}.", severity=entry.severity
    )


def _finding(result: ExpectationValidationResult) -> str:
    found = result.result
    if count := found.get("unexpected_count"):
        share = f"{count:,} of {found['element_count']:,} rows" if "element_count" in found else f"{count:,} value(s)"
        values = convert_to_json_serializable(found.get("partial_unexpected_list") or [])
        examples = list(dict.fromkeys(_brief.repr(value) for value in values if value is not None))
        return f" by {share}" + (f", such as {', '.join(examples[:_MOST_EXAMPLES])}" if examples else "")
    if (observed := found.get("observed_value")) is not None:
        return f": it found {_brief.repr(convert_to_json_serializable(observed))}"
    return ""


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
