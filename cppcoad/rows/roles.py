"""Each row's role, from a stable hash of the row, so that a longer history moves no row.

Stored pools and models hold these hashes: a change to them is a change of format.
"""

from collections.abc import Mapping
from enum import IntEnum
from hashlib import blake2b
from typing import TypeAlias

import numpy as np
import pandas as pd

from cppcoad.names import Kind
from cppcoad.rows.tables import read_numbers, read_texts


class Role(IntEnum):
    SCORE = 0
    TWIN = 1
    HOLDOUT = 2
    CALIBRATION = 3
    SET_ASIDE = 4
    """No lot gives this role: verdicts on rows like it suggest that the row is an anomaly."""


LOTS = 12
_S, _T, _H, _C, _ = Role
_ROLES = {
    "paper": np.array([_S, _S, _T, _H, _C, _C, _S, _S, _T, _H, _C, _C]),
    "recommended": np.array([_S, _S, _S, _H, _C, _C, _S, _S, _S, _C, _C, _C]),
}
"""The recommended split also gives the scorer every anomaly, and the twin the scorer's rows. It keeps
all of the paper's calibration rows, so a stream can change splits and keep its pool."""


Ids: TypeAlias = pd.Series | np.ndarray | None
"""The rows' ids, or their `id_hashes` from a caller that needs them twice."""


def id_hashes(ids: pd.Series | np.ndarray) -> np.ndarray:
    return ids if isinstance(ids, np.ndarray) else _text_hashes(ids)


def content_hashes(frame: pd.DataFrame, kinds: Mapping[str, Kind], ids: Ids) -> np.ndarray:
    """Equal for rows with equal values and id, whatever the column order or letter case."""
    total = np.zeros(len(frame), dtype=np.uint64) if ids is None else id_hashes(ids).copy()
    for name, kind in kinds.items():
        if kind == "category":
            bits = _text_hashes(frame[name])
        else:
            values = read_numbers(frame[name], kind == "boolean")
            # Adding zero turns -0.0 into 0.0; every NaN gets one bit pattern.
            bits = np.where(np.isnan(values), np.uint64(1), (values + 0.0).view(np.uint64))
        total += _mix(bits ^ np.uint64(_text_hash(name)))
    return total


def row_keys(frame: pd.DataFrame, kinds: Mapping[str, Kind], ids: Ids) -> np.ndarray:
    """A key for each row. Equal rows are told apart by how many of their like came before."""
    return _numbered(content_hashes(frame, kinds, ids)).view(np.int64)


def assign_roles(
    keys: np.ndarray, ids: Ids, seed: int, split: str = "paper", is_anomaly: np.ndarray | None = None
) -> np.ndarray:
    identity = keys.view(np.uint64) if ids is None else _numbered(id_hashes(ids))
    return roles_by_lot(_mix(identity ^ np.uint64(_text_hash(str(seed)))) % np.uint64(LOTS), split, is_anomaly)


def roles_by_lot(lots: np.ndarray, split: str, is_anomaly: np.ndarray | None) -> np.ndarray:
    """The role of each row, from its lot: a number below LOTS."""
    roles = _ROLES[split][lots]
    return roles if split == "paper" or is_anomaly is None else np.where(is_anomaly, Role.SCORE, roles)


def uniform_numbers(keys: np.ndarray, purpose: str) -> np.ndarray:
    """In (0, 1), and a function of each whole number and the purpose alone."""
    bits = _mix(_mix(keys.astype(np.uint64)) ^ np.uint64(_text_hash(purpose)))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def _numbered(hashes: np.ndarray) -> np.ndarray:
    occurrence = pd.Series(hashes).groupby(hashes).cumcount().to_numpy(dtype=np.uint64)
    return _mix(_mix(hashes) + occurrence)


def _text_hash(text: str) -> int:
    return int.from_bytes(blake2b(text.casefold().encode(), digest_size=8).digest(), "little")


def _text_hashes(column: pd.Series) -> np.ndarray:
    codes, texts = read_texts(column)
    return np.array([_text_hash(text) for text in texts], dtype=np.uint64)[codes]


def _mix(bits: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
