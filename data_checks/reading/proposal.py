"""The features that a profile proposes, and why each other column is none."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cppcoad.errors import InputError
from cppcoad.names import Kind, fold
from cppcoad.rows.trends import RowOrder, Trend, is_named_counter
from data_checks.reading.census import Census
from data_checks.reading.column_units import unit_of
from data_checks.reading.findings import Feature, LeftOut
from data_checks.reading.formats.source import Source
from data_checks.reading.kinds import CONSTANT, infer_kind
from data_checks.reading.options import Layout
from data_checks.reading.table import Table

_MOST_GROUPINGS = 8
AS_A_RATE = "Turn it into a rate."


@dataclass
class Proposal:
    features: dict[str, Feature] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    constant: list[str] = field(default_factory=list)
    """The features that have had one value so far."""
    warnings: list[str] = field(default_factory=list)
    counters: list[str] = field(default_factory=list)
    """Those among the columns left out that series can use."""

    @property
    def kinds(self) -> dict[str, Kind]:
        return {name: feature.kind for name, feature in self.features.items()}

    @property
    def units(self) -> dict[str, str]:
        return {name: feature.unit for name, feature in self.features.items() if feature.unit}


def propose_features(
    source: Source,
    censuses: Mapping[int, Census],
    given: Mapping[int, Kind],
    ignored: Collection[int],
    missing: Collection[str],
    keep_constant: bool,
) -> Proposal:
    """`censuses` has the columns that have no other role, and `given` the kinds that the user chose."""
    proposal, missing, uses = Proposal(), set(map(fold, missing)), Counter(source.names)
    for at, census in censuses.items():
        name = source.names[at]
        found: Feature | LeftOut
        if at in ignored:
            found = LeftOut("ignored, as asked")
        elif at in given:
            found = Feature(given[at], unit_of(name, census) if given[at] == "number" else None)
        elif not name or name.startswith("Unnamed: "):
            found = LeftOut("unnamed")
        elif name in source.unnamed_index:
            found = LeftOut("the index that pandas stored")
        elif (found := infer_kind(name, census, missing, False)) == LeftOut(CONSTANT) and keep_constant:
            found = infer_kind(name, census, missing, keep_constant=True)
            proposal.constant += [name] * isinstance(found, Feature)
        if name in source.categories and found == Feature("number") and at not in given and len(census.counts) > 2:
            found = Feature("category")
        if name in proposal.features:
            continue
        if isinstance(found, LeftOut):
            proposal.left_out[name or f"column_{at + 1}"] = found.reason
            continue
        proposal.features[name] = found
        proposal.left_out.pop(name, None)
        if found.doubt:
            proposal.warnings.append(f"'{name}' {found.doubt}")
        if uses[name] > 1:  # Reading the rows refuses them if they differ.
            proposal.warnings.append(f"{uses[name]} columns are called '{name}'. They are equal, so one is kept.")
    return proposal


def require_features(source: Source, proposal: Proposal, is_timed: bool) -> None:
    """A series that has not moved so far is worth watching, even alone."""
    if proposal.features.keys() - set(proposal.constant) or (proposal.features and is_timed):
        return
    reasons = proposal.left_out | dict.fromkeys(proposal.constant, CONSTANT)
    listed = "; ".join(f"'{name}' is {reason}" for name, reason in list(reasons.items())[:12])
    raise InputError(
        f"{source.name} has no usable feature ({listed or 'all columns have other roles'}). Give a file with "
        "measurements that vary, name a column and its kind in `data.features`, or set `data.delimiter` if the "
        "file was split wrongly."
    )


def drop_trends(proposal: Proposal, layout: Layout, sample: Table, given: Collection[str]) -> None:
    """Leaves out timestamps and counters. One that the user asked for, or that is all there is, stays."""
    frame = sample.frame
    keys = [name for name in (layout.entity, layout.metric, layout.context) if name and frame[name].dtype == "str"]
    categories = [name for name, kind in proposal.kinds.items() if kind == "category"][:_MOST_GROUPINGS]
    groupings = [keys] * bool(keys) + [[*keys, name] for name in categories] + [categories] * (len(categories) > 1)
    times = None if sample.times is None else sample.microseconds
    order = RowOrder(len(frame), times, (_group_codes(frame, columns) for columns in groupings))
    numbers = [name for name, kind in proposal.kinds.items() if kind == "number"]
    trends = {name: trend for name in numbers if (trend := order.trend_of(name, frame[name].to_numpy()))}
    unfit = {name for name, trend in trends.items() if trend.is_sure and name not in given}
    if not proposal.features.keys() - unfit - set(proposal.constant):
        unfit = set()
    for name, trend in trends.items():
        if name in unfit:
            is_plain = not proposal.features.pop(name).unit
            # A count of a billion or so looks like a timestamp.
            proposal.counters += [name] * (is_plain and (trend is Trend.COUNTER or is_named_counter(name)))
            proposal.left_out[name] = trend.value
        elif trend.is_sure:
            cure = AS_A_RATE if trend is not Trend.TIMESTAMP else "Name it with `--time` instead."
            proposal.warnings.append(f"'{name}' is kept, but looks like no measurement ({trend.value}). {cure}")
        elif name not in given:
            proposal.warnings.append(f"'{name}' {trend.value}. If it is no measurement, leave it out (`--ignore`).")


def _group_codes(frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return frame.groupby(list(dict.fromkeys(columns)), dropna=False, sort=False).ngroup().to_numpy()
