"""The one table that Great Expectations validates: given values, imputed values, context and label."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_checks.missingness.inputs import encode_contexts, encode_labels

# Users' columns carry a prefix, so that no name of theirs can collide with another part.
GIVEN = "given:"
IMPUTED = "imputed:"
CONTEXT = "context"
LABEL = "label"


def pack(
    frame: pd.DataFrame,
    imputed: pd.DataFrame,
    columns: Collection[str],
    contexts: ArrayLike,
    labels: ArrayLike | None,
) -> pd.DataFrame:
    """Rows are matched by position. Columns that are absent stay absent, for the suite to find."""
    codes, names = encode_contexts(contexts, len(frame))
    about_rows: dict[str, pd.Categorical | np.ndarray] = {CONTEXT: pd.Categorical.from_codes(codes, names)}
    if labels is not None:
        about_rows[LABEL] = encode_labels(labels, len(frame))
    parts = [pd.DataFrame(about_rows), _prefixed(frame, columns, GIVEN)]
    if len(imputed) == len(frame):
        parts.append(_prefixed(imputed, columns, IMPUTED))
    return pd.concat(parts, axis=1)


def part(batch: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The given or the imputed columns, under their own names."""
    columns = [name for name in batch.columns.tolist() if name.startswith(prefix)]
    return batch[columns].set_axis([name.removeprefix(prefix) for name in columns], axis=1)


def _prefixed(frame: pd.DataFrame, columns: Collection[str], prefix: str) -> pd.DataFrame:
    present = [name for name in columns if name in frame.columns]
    return frame[present].set_axis([prefix + name for name in present], axis=1).reset_index(drop=True)
