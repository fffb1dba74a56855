"""Why a degraded row lost its guarantee. It is one more column of a chunk's inputs, so their digest covers it."""

import json
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

_COLUMN = "cppcoad:degraded"


class RowNote(TypedDict):
    reasons: list[str]
    filled: list[str]
    """The features that were missing, and that the inputs hold with a value from similar calibration rows."""


def with_notes(inputs: pd.DataFrame, codes: np.ndarray, notes: Sequence[RowNote]) -> pd.DataFrame:
    """`codes` gives each row's place in `notes`, or -1 if it is not degraded."""
    texts = pd.array([json.dumps(note) for note in notes], dtype="str")
    return inputs.assign(**{_COLUMN: texts.take(codes, allow_fill=True)})


def degraded_rows(inputs: pd.DataFrame) -> np.ndarray | None:
    return inputs[_COLUMN].notna().to_numpy() if _COLUMN in inputs else None


def row_notes(inputs: pd.DataFrame) -> list[RowNote | None]:
    texts = inputs[_COLUMN].tolist() if _COLUMN in inputs else [None] * len(inputs)
    return [json.loads(text) if isinstance(text, str) else None for text in texts]


def without_notes(inputs: pd.DataFrame) -> pd.DataFrame:
    return inputs.drop(columns=_COLUMN, errors="ignore")
