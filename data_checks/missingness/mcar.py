"""A test that values are missing completely at random (MCAR) within each context.

Under MCAR, shuffling a column's observed values within a context leaves the data as likely as before,
whichever cells are missing together. So the number of gaps of one column that fall in a group of rows
chosen by another column's values is hypergeometric. Each such count is tested in each context and summed
over contexts; Bonferroni's correction covers them all.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from cppcoad.names import Kind
from data_checks.missingness.groups import Groups, category_groups, rank_groups
from data_checks.missingness.inputs import encode_contexts, encode_labels, require_level
from data_checks.missingness.report import LEVEL, Check, listing
from data_checks.missingness.tails import Tables, pooled_p_values, variance_factor

# A wider table is tested on fewer rows, within these limits.
_MOST_CELLS = 2_000_000
_ROW_LIMITS = (2_000, 20_000)
# Beyond this many (column, context, cause) triples, only the sums over contexts are tested.
_MOST_COMPARISONS = 2_000_000


@dataclass(frozen=True)
class _Gaps:
    """The missing cells that can be tested, by stratum: a column in a context where it is partly missing."""

    cell_row: np.ndarray
    cell_stratum: np.ndarray
    cell_column: np.ndarray
    stratum_context: np.ndarray
    # The columns that have a stratum, and where the strata of each begin; `cell_column` indexes them.
    columns: np.ndarray
    column_starts: np.ndarray


# From the rows inside each group and the rows with a value, both by context, to a p-value for each column.
_Test = Callable[[_Gaps, Groups, np.ndarray, np.ndarray], np.ndarray]


def mcar_test(
    frame: pd.DataFrame,
    kinds: Mapping[str, Kind],
    contexts: ArrayLike,
    labels: ArrayLike | None = None,
    level: float = LEVEL,
) -> Check:
    """Does missingness depend on another column or on the label? MCAR rows fail with chance ≤ `level`."""
    require_level(level)
    codes, _ = encode_contexts(contexts, len(frame))
    label_values = None if labels is None else encode_labels(labels, len(frame))
    names = list(kinds)
    absent = frame[names].isna().to_numpy(dtype=bool)
    if not absent.any():
        return Check("mcar", True, (), "No value is missing.", 1.0)

    rows = _rows_to_test(absent, codes)
    # A narrow integer type sorts several times faster.
    codes = codes[rows].astype(np.min_scalar_type(codes.max()))
    gaps = _find_gaps(absent[rows], codes)
    causes = [f"'{name}'" for name in names] + ([] if label_values is None else ["the label"])
    if len(gaps.columns) == 0 or len(causes) == 1:
        return Check("mcar", True, (), "Within a context, nothing could explain the missing values.", 1.0)

    tests = _choose_tests(gaps, len(causes))
    splits = _splits(frame, kinds, label_values, rows, codes)
    by_cause = np.array([_p_values(tests, gaps, groups, codes) for groups in splits]) * (len(causes) - 1)
    by_column = by_cause.min(axis=0)
    p_value = min(1.0, float(by_column.min()))
    if p_value > level:
        others = "other columns" if label_values is None else "other columns or on the label"
        return Check("mcar", True, (), f"No sign that missing values depend on {others}.", p_value)

    failed = [i for i in np.argsort(by_column, kind="stable") if by_column[i] <= level]
    columns = tuple(names[gaps.columns[i]] for i in failed)
    findings = [
        f"gaps in '{column}' depend on {causes[by_cause[:, i].argmin()]}"
        for column, i in zip(columns, failed, strict=True)
    ]
    detail = f"Values are not missing completely at random: {listing(findings, '; ')}."
    return Check("mcar", False, columns, detail, p_value)


def _rows_to_test(absent: np.ndarray, contexts: np.ndarray) -> np.ndarray:
    """All rows, or a fixed sample that favours rare gaps and small contexts. Blind to values, so valid."""
    rows, width = absent.shape
    most = int(np.clip(_MOST_CELLS // width, *_ROW_LIMITS))
    if rows <= most:
        return np.arange(rows)
    peers = np.bincount(contexts)[contexts]
    for column in absent.T:
        rare = np.flatnonzero(column if 2 * np.count_nonzero(column) <= rows else ~column)
        peers[rare] = np.minimum(peers[rare], len(rare))
    lots = np.random.default_rng(0).random(rows) * peers
    return np.sort(np.argpartition(lots, most)[:most])


def _find_gaps(absent: np.ndarray, contexts: np.ndarray) -> _Gaps:
    sizes = np.bincount(contexts)
    row, column = np.nonzero(absent)
    strata, stratum, counts = np.unique(column * len(sizes) + contexts[row], return_inverse=True, return_counts=True)
    partial = counts < sizes[strata % len(sizes)]
    stratum_column, stratum_context = np.divmod(strata[partial], len(sizes))
    columns, column_starts = np.unique(stratum_column, return_index=True)
    kept = partial[stratum]
    return _Gaps(
        cell_row=row[kept],
        cell_stratum=(np.cumsum(partial) - 1)[stratum[kept]],
        cell_column=np.searchsorted(columns, column[kept]),
        stratum_context=stratum_context,
        columns=columns,
        column_starts=np.append(column_starts, len(stratum_context)),
    )


def _splits(
    frame: pd.DataFrame,
    kinds: Mapping[str, Kind],
    labels: np.ndarray | None,
    rows: np.ndarray,
    contexts: np.ndarray,
) -> Iterator[Groups]:
    for name, kind in kinds.items():
        if kind == "number":
            yield rank_groups(frame[name].to_numpy(dtype=float)[rows], contexts)
        else:
            yield category_groups(frame[name].iloc[rows])
    if labels is not None:
        yield category_groups(pd.Series(labels[rows]))


def _choose_tests(gaps: _Gaps, causes: int) -> list[_Test]:
    strata = len(gaps.stratum_context)
    if strata == len(gaps.columns):
        return [_in_each_context]
    if strata * causes > _MOST_COMPARISONS:
        return [_over_all_contexts]
    return [_in_each_context, _over_all_contexts]


def _p_values(tests: list[_Test], gaps: _Gaps, groups: Groups, contexts: np.ndarray) -> np.ndarray:
    """Each column's p-value against one cause, corrected for everything but the number of causes."""
    bins, group_count = groups.members.shape
    by_bin = _cross_count(contexts.astype(np.intp), groups.bins, (int(contexts.max()) + 1, bins))
    inside, rows = by_bin @ groups.members, by_bin[:, :-1].sum(axis=1, keepdims=True)
    return np.min([test(gaps, groups, inside, rows) for test in tests], axis=0) * len(tests) * group_count


def _in_each_context(gaps: _Gaps, groups: Groups, inside: np.ndarray, rows: np.ndarray) -> np.ndarray:
    strata = len(gaps.stratum_context)
    by_bin = _cross_count(gaps.cell_stratum, groups.bins[gaps.cell_row], (strata, len(groups.members)))
    tables = Tables(
        hits=by_bin @ groups.members,
        inside=inside[gaps.stratum_context],
        missing=by_bin[:, :-1].sum(axis=1, keepdims=True),
        rows=rows[gaps.stratum_context],
    )
    return np.minimum.reduceat(tables.p_values(), gaps.column_starts[:-1]).min(axis=1) * strata


def _over_all_contexts(gaps: _Gaps, groups: Groups, inside: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A dependence that is faint in each of many contexts shows only in their sum."""
    columns, bins = len(gaps.columns), len(groups.members)
    cell_bin = groups.bins[gaps.cell_row]
    hits = _cross_count(gaps.cell_column, cell_bin, (columns, bins)) @ groups.members
    missing = np.bincount(gaps.cell_stratum, weights=cell_bin < bins - 1)
    stratum_rows = rows[gaps.stratum_context, 0]

    def by_column_and_context(weights: np.ndarray) -> csr_array:
        return csr_array((weights, gaps.stratum_context, gaps.column_starts), shape=(columns, len(rows)))

    expected = by_column_and_context(missing / np.maximum(stratum_rows, 1)) @ inside
    variance = by_column_and_context(variance_factor(missing, stratum_rows)) @ (inside * (rows - inside))
    return pooled_p_values(hits - expected, variance).min(axis=1) * columns


def _cross_count(first: np.ndarray, second: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.bincount(first * shape[1] + second, minlength=shape[0] * shape[1]).reshape(shape).astype(float)
