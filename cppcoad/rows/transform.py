"""The stage between reading rows and scoring them, for features that depend on earlier rows."""

import json
from typing import Any, Protocol

import pandas as pd

from cppcoad.errors import InputError

TransformState = dict[str, Any]
"""The transform's own JSON. It is empty at the start of a stream."""


class Transform(Protocol):
    def apply(self, rows: pd.DataFrame, state: TransformState) -> tuple[pd.DataFrame, TransformState]:
        """The same rows in the same order, with columns added or replaced; and the state after them.

        It must leave its arguments as they are, since a batch that fails is rolled back. How the rows are cut
        into batches must not change the result.
        """


def apply_transform(
    transform: Transform, rows: pd.DataFrame, state: TransformState
) -> tuple[pd.DataFrame, TransformState]:
    """The state comes back as a store would return it, so that a restart between two batches changes nothing."""
    name = type(transform).__name__
    result, after = transform.apply(rows, state)
    if not result.index.equals(rows.index):
        raise InputError(f"The transform {name} added, dropped or reordered rows. It may only change columns.")
    if dropped := [column for column in rows if column not in result]:
        raise InputError(f"The transform {name} dropped the column '{dropped[0]}'. It may only add or replace columns.")
    try:
        return result, json.loads(json.dumps(after, sort_keys=True))
    except (TypeError, ValueError) as error:
        raise InputError(f"The state of the transform {name} is not JSON: {error}. Use plain Python values.") from error
