"""Split rows, by the observed values of one column, into the groups whose missing rates are compared.

A split looks at which values a context holds and never at where they stand: that keeps the tests exact.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_QUANTILES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
_MOST_CATEGORIES = 64


@dataclass(frozen=True)
class Groups:
    """Row i lies in bin `bins[i]`, and bin b belongs to group g where `members[b, g]` is 1.

    The last bin holds the rows with no value, and belongs to no group.
    """

    bins: np.ndarray
    members: np.ndarray


def _rank_members() -> np.ndarray:
    cuts = len(_QUANTILES)
    below = np.arange(cuts + 1)[:, None] <= np.arange(cuts)
    both_ends = below[:, : cuts // 2] | ~below[:, : cuts // 2 : -1]
    groups = np.hstack([below, both_ends])
    return np.vstack([groups, np.zeros(groups.shape[1])])


_RANK_MEMBERS = _rank_members()


def rank_groups(values: np.ndarray, contexts: np.ndarray) -> Groups:
    """The rows below each of several quantiles of their context, and those at both ends of it."""
    observed = np.flatnonzero(~np.isnan(values))
    order = observed[np.argsort(values[observed])]
    order = order[np.argsort(contexts[order], kind="stable")]
    value, context = values[order], contexts[order]

    # Equal values share their middle rank, so a tie is never split.
    starts_tie = np.ones(len(order), dtype=bool)
    starts_tie[1:] = (value[1:] != value[:-1]) | (context[1:] != context[:-1])
    starts = np.flatnonzero(starts_tie)
    lengths = np.diff(starts, append=len(order))
    sizes = np.bincount(context)
    owner = context[starts]
    quantiles = (starts + lengths / 2 - (np.cumsum(sizes) - sizes)[owner]) / sizes[owner]

    bins = np.full(len(values), len(_RANK_MEMBERS) - 1)
    bins[order] = np.repeat(np.searchsorted(_QUANTILES, quantiles), lengths)
    return Groups(bins, _RANK_MEMBERS)


def category_groups(values: pd.Series) -> Groups:
    """One group for each common value, and one for all the rare ones."""
    # Sorted, so that equally common values are not ranked by which comes first in the rows.
    codes, distinct = pd.factorize(values, sort=True)
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    common = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]
    common = common[counts[common] > 1]
    filled_bins = len(common) + (len(common) < len(distinct))

    bin_of_code = np.full(len(distinct) + 1, len(common))
    bin_of_code[common] = np.arange(len(common))
    bin_of_code[-1] = filled_bins
    # Of two groups, the second would repeat the test of the first.
    members = np.eye(filled_bins + 1, filled_bins if filled_bins > 2 else 1)
    members[-1] = 0
    return Groups(bin_of_code[codes], members)
