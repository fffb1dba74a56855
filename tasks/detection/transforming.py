"""Applying a transform, and holding it to its protocol."""

import json

import pandas as pd

from cppcoad.errors import InputError
from cppcoad.rows.transform import Transform, TransformState


def apply_transform(
    transform: Transform, rows: pd.DataFrame, state: TransformState
) -> tuple[pd.DataFrame, TransformState]:
    """The state comes back as the ledger would return it, so that a restart between two chunks changes nothing."""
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
