"""Count missing values by context, and test that two sets of rows miss them at the same rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cppcoad.names import Kind
from data_checks.missingness.inputs import encode_contexts
from data_checks.missingness.report import LEVEL, Check, listing
from data_checks.missingness.tails import Tables, pooled_p_values

CALIBRATION_ROWS = "the calibration rows'"
# {context: {"rows": n, "missing": {column: count}}}, with counts of zero left out.
MissingCounts = dict[str, dict[str, Any]]


def count_missing(frame: pd.DataFrame, kinds: Mapping[str, Kind], contexts: ArrayLike) -> MissingCounts:
    codes, context_names = encode_contexts(contexts, len(frame))
    missing: list[dict[str, int]] = [{} for _ in context_names]
    for name, absent in zip(kinds, frame[list(kinds)].isna().to_numpy(dtype=bool).T, strict=True):
        counts = np.bincount(codes[absent])
        for code in np.flatnonzero(counts):
            missing[code][name] = int(counts[code])
    sizes = np.bincount(codes)
    return {context: {"rows": int(sizes[code]), "missing": missing[code]} for code, context in enumerate(context_names)}


def rates_test(counts: MissingCounts, reference: MissingCounts, columns: list[str], level: float) -> Check:
    """Fisher's exact test for each column in each context that both hold, and summed over those contexts."""
    contexts = [context for context in counts if context in reference]
    if not contexts:
        return Check("missing_rates", True, (), "No context of these rows has calibration rows.", 1.0)
    rows, missing = _as_arrays(counts, contexts, columns)
    reference_rows, reference_missing = _as_arrays(reference, contexts, columns)
    tables = Tables(missing, rows, missing + reference_missing, rows + reference_rows)

    testable = tables.variance > 0
    alone = np.where(testable, tables.p_values() * testable.sum(), np.inf)
    by_column = alone.min(axis=0)
    if testable.sum(axis=0).max(initial=0) > 1:
        together = pooled_p_values(tables.excess.sum(axis=0), tables.variance.sum(axis=0))
        by_column = 2 * np.minimum(by_column, together * testable.any(axis=0).sum())
    p_value = float(by_column.min(initial=1.0))
    if p_value > level:
        return Check("missing_rates", True, (), f"Missing rates are like {CALIBRATION_ROWS}.", p_value)

    failed = [i for i in np.argsort(by_column, kind="stable") if by_column[i] <= level]
    findings = [
        f"'{columns[i]}' is missing in {missing[c, i]:,.0f} of {rows[c, 0]:,.0f} rows "
        f"of context '{contexts[c]}', against {reference_missing[c, i]:,.0f} of {reference_rows[c, 0]:,.0f}"
        for i, c in zip(failed, alone[:, failed].argmin(axis=0), strict=True)
    ]
    detail = f"Missing rates differ from {CALIBRATION_ROWS}: {listing(findings, '; ', most=4)}."
    return Check("missing_rates", False, tuple(columns[i] for i in failed), detail, p_value)


def contexts_with_fewer_gaps(counts: MissingCounts, reference: MissingCounts, column: str) -> list[str]:
    """For a column that failed `rates_test`: where its rate fell, clearly or as part of a fall over all contexts."""
    contexts = [context for context in counts if context in reference]
    rows, missing = _as_arrays(counts, contexts, [column])
    reference_rows, reference_missing = _as_arrays(reference, contexts, [column])
    tables = Tables(missing, rows, missing + reference_missing, rows + reference_rows)
    fell = (tables.excess < 0) & ((tables.p_values() <= LEVEL) | (tables.excess.sum() < 0))
    return [contexts[at] for at in np.flatnonzero(fell)]


def _as_arrays(counts: MissingCounts, contexts: list[str], columns: list[str]) -> tuple[np.ndarray, ...]:
    rows = [[counts[context]["rows"]] for context in contexts]
    missing = [[counts[context]["missing"].get(column, 0) for column in columns] for context in contexts]
    return np.array(rows, dtype=float), np.array(missing, dtype=float)
