"""Check that the columns are there, each stored as its kind requires."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cppcoad.names import Kind
from data_checks.missingness.report import Check, listing

_CONTENTS = {"number": "numbers", "boolean": "yes/no values", "category": "text"}


def presence_check(absent: list[str]) -> Check:
    if not absent:
        return Check("columns", True, (), "Every column is present.")
    quoted = [f"'{name}'" for name in absent]
    return Check("columns", False, tuple(absent), f"These columns are absent: {listing(quoted)}.")


def types_check(frame: pd.DataFrame, kinds: Mapping[str, Kind]) -> Check:
    wrong = [name for name, kind in kinds.items() if not holds_kind(frame[name], kind)]
    if not wrong:
        return Check("columns", True, (), "Each has the expected type.")
    findings = [f"'{name}' should hold {_CONTENTS[kinds[name]]}" for name in wrong]
    return Check("columns", False, tuple(wrong), f"Wrong type: {listing(findings)}.")


def holds_kind(column: pd.Series, kind: Kind) -> bool:
    if kind == "category":
        return isinstance(column.dtype, pd.StringDtype)
    if column.dtype != np.float64:
        return False
    values = column.to_numpy()
    return kind == "number" or bool(((values == 0) | (values == 1) | np.isnan(values)).all())
