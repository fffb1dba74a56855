"""What triage sees of an alarm: a table with a row for each, whose columns hold floats or text."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cppcoad.names import Kind
from cppcoad.reasons import Reason
from cppcoad.rows.features import HUGE, read_matrix
from cppcoad.rows.tables import read_texts
from cppcoad.rows.times import NO_TIME, SECOND

SCORE = "score"
"""The one trait whose scale changes with the model."""
EARLY_ALARMS = 8
"""An incident teaches by its first alarms, on which it is told or not, and by its peak."""
_NO_REASON: Reason = {"feature": "", "value": 0.0, "usual": [0.0, 0.0]}


def table_traits(
    rows: pd.DataFrame, kinds: Mapping[str, Kind], scores: np.ndarray, contexts: Sequence[str] | np.ndarray
) -> pd.DataFrame:
    numeric = [name for name, kind in kinds.items() if kind != "category"]
    columns: dict[str, np.ndarray] = dict(zip(numeric, read_matrix(rows, kinds).T, strict=True))
    for name in kinds.keys() - set(numeric):
        codes, texts = read_texts(rows[name])
        columns[name] = np.array(texts, dtype=object)[codes]
    own = {SCORE: np.arcsinh(np.clip(scores, -1e9, 1e9)), "context": np.array(contexts, dtype=object)}
    return pd.DataFrame(own | {f"feature {name}": columns[name] for name in kinds})


def series_traits(
    reasons: Sequence[list[Reason]],
    scores: np.ndarray,
    times: np.ndarray,
    entities: Sequence[str] | np.ndarray,
    contexts: Sequence[str] | np.ndarray,
    places: np.ndarray,
) -> pd.DataFrame:
    """`places` count the alarms of each one's incident so far. Nothing here looks ahead, so batches do not matter."""
    first = [each[0] if each else _NO_REASON for each in reasons]
    value = np.clip(np.array([each["value"] for each in first], dtype=float), -HUGE, HUGE)
    low, high = np.array([each["usual"] for each in first], dtype=float).reshape(-1, 2).T
    centre = (low + high) / 2
    numbers = {
        "strength": np.log(np.clip(scores, 1e-9, 1e9)),
        "alarms so far": np.log(places),
        "direction": np.sign(value - centre),
        "widths from usual": np.arcsinh((value - centre) / (high - low + 1e-9 * np.abs(centre) + 1 / HUGE)),
        "relative change": (value - centre) / (np.abs(value) + np.abs(centre) + 1 / HUGE),
        "value": np.arcsinh(value),
        "metrics": np.array(list(map(len, reasons)), dtype=float),
        "hour": np.where(times == NO_TIME, np.nan, times // (3600 * SECOND) % 24),
    }
    texts = {
        "sign": [each.get("sign") or each.get("lasting") or "value" for each in first],
        "metric": [each["feature"] for each in first],
        "entity": entities,
        "context": contexts,
    }
    return pd.DataFrame(numbers | {name: np.array(cells, dtype=object) for name, cells in texts.items()})


def teaching_alarms(cases: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Which of these alarms, in the order of their steps, stand for their cases."""
    groups = pd.Series(scores).groupby(cases)
    return (groups.cumcount().to_numpy() < EARLY_ALARMS) | np.isin(np.arange(len(cases)), groups.idxmax())
