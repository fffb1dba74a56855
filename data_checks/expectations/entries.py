"""From an entry of `checks.expectations` to an expectation, or to an error that says what is wrong with it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from great_expectations.compatibility.pydantic import ValidationError
from great_expectations.exceptions import GreatExpectationsError
from great_expectations.expectations.expectation import Expectation
from great_expectations.expectations.metadata_types import FailureSeverity
from great_expectations.expectations.registry import get_expectation_impl, list_registered_expectation_implementations

from configs.loading import COLUMN_KWARGS
from configs.settings import Data, UserExpectation
from cppcoad.errors import suggest
from data_checks.expectations.errors import ExpectationError
from data_checks.missingness.report import Severity, listing

# These belong to the entry, or to a project of Great Expectations.
_RESERVED = frozenset({"severity", "id", "batch_id", "rendered_content", "windows"})


@dataclass(frozen=True)
class Entry:
    """`name` is its check's, and `setting` is where it stands in the settings."""

    name: str
    setting: str
    expectation: Expectation
    columns: tuple[str, ...]
    severity: Severity
    applies_to: str

    @classmethod
    def of(cls, given: UserExpectation, number: int, data: Data, frame: pd.DataFrame) -> "Entry":
        setting = f"checks.expectations.{number}"
        expectation = _build(given, setting)
        named = [getattr(expectation, key) for key in COLUMN_KWARGS if key in given.kwargs]
        columns = tuple(name for each in named for name in ([each] if isinstance(each, str) else each))
        for column in columns:
            _require_known(column, setting, data, frame)
            _require_comparable(given.kwargs.get("value_set"), frame.get(column), setting)
        return cls(f"{given.type}.{number}", setting, expectation, columns, given.severity, given.applies_to)


def _build(given: UserExpectation, setting: str) -> Expectation:
    known = list_registered_expectation_implementations()
    if given.type not in known:
        hint = suggest(given.type, known) or " Give its name in snake case, such as expect_column_values_to_be_between."
        raise ExpectationError(f"Setting {setting}.type: Great Expectations has no '{given.type}'.{hint}")
    kind = get_expectation_impl(given.type)
    arguments = kind.__fields__.keys() - _RESERVED
    for name, value in given.kwargs.items():
        if name not in arguments:
            hint = " Put it beside kwargs." if name in UserExpectation.model_fields else suggest(name, arguments)
            hint = hint or f" It takes {', '.join(sorted(arguments))}."
            raise ExpectationError(f"Setting {setting}.kwargs: {given.type} takes no '{name}'.{hint}")
        if isinstance(value, dict) and "$PARAMETER" in value:
            raise ExpectationError(f"Setting {setting}.kwargs.{name}: there are no suite parameters. Give the value.")
    try:
        expectation = kind(**given.kwargs, severity=FailureSeverity(given.severity))
        # Results come back in any order, and this is how each finds its entry.
        expectation.meta = {**(expectation.meta or {}), "setting": setting}
    except (ValueError, TypeError, GreatExpectationsError) as error:
        raise ExpectationError(f"Setting {setting}.kwargs do not fit {given.type}: {_problems(error)}.") from None
    return expectation


def _problems(error: Exception) -> str:
    if not isinstance(error, ValidationError):
        return str(error).rstrip(".")
    # An argument that may have several types has a problem for each, and the first is the usual type's.
    first = {problem["loc"][0]: problem["msg"].rstrip(".") for problem in reversed(error.errors())}
    return "; ".join(text if name == "__root__" else f"{name}: {text}" for name, text in reversed(first.items()))


def _require_known(column: str, setting: str, data: Data, frame: pd.DataFrame) -> None:
    known = list(dict.fromkeys(filter(None, [*frame.columns, *data.features, data.context, data.id, data.time])))
    if column in known:
        return
    if column == data.label:
        raise ExpectationError(
            f"Setting {setting}: '{column}' is the label, which must not change whether a row is decided. "
            "Remove this expectation."
        )
    hint = suggest(column, known) or f" Expectations see the features, context, id and time: {listing(known)}."
    raise ExpectationError(f"Setting {setting}: there is no column '{column}'.{hint}")


def _require_comparable(values: Any, column: pd.Series | None, setting: str) -> None:
    """The number 80 never equals the category '80', so every batch would fail, or none."""
    if column is None or not isinstance(values, list):
        return
    given = [value for value in values if value is not None]
    if isinstance(column.dtype, pd.StringDtype) and not all(isinstance(value, str) for value in given):
        cure = "holds text, so put each value in quotes"
    elif column.dtype.kind == "f" and any(isinstance(value, str) for value in given):
        cure = "holds numbers (yes is 1 and no is 0), so give numbers without quotes"
    else:
        return
    raise ExpectationError(f"Setting {setting}.kwargs.value_set: '{column.name}' {cure}.")
