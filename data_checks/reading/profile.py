"""Looking at a file to propose the settings that read it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cppcoad.errors import InputError, suggest
from cppcoad.names import Kind, fold, tidy
from data_checks.reading.census import take_census
from data_checks.reading.columns import find_columns
from data_checks.reading.conversion import Conversion
from data_checks.reading.formats.detect import FilePath, open_source
from data_checks.reading.formats.source import Source
from data_checks.reading.gap_words import GapWords
from data_checks.reading.leaks import gives_label_away
from data_checks.reading.options import DETECT, Layout, ReadOptions
from data_checks.reading.proposal import drop_trends, propose_features, require_features
from data_checks.reading.table import Table
from data_checks.reading.values.cells import listing
from data_checks.reading.values.labels import classes_in

_SAMPLE_CELLS = 4_000_000
_OFFSET = re.compile(r":\d\d(\.\d+)? ?[+-](?!00:?00)\d\d(:?\d\d)?$")


@dataclass(frozen=True)
class Profile:
    """`left_out` gives each unused column's reason; `options` holds only what later files need pinned."""

    layout: Layout
    rows: int
    left_out: dict[str, str]
    warnings: list[str]
    options: ReadOptions
    constant: list[str]
    """The features that have had one value so far."""
    has_offsets: bool
    """Whether its times are written with an offset from UTC, other than zero."""
    counters: list[str]
    """The columns of `left_out` that could be judged as rates."""


def profile_file(
    path: FilePath,
    options: ReadOptions = DETECT,
    *,
    label: str | None = None,
    normal: Iterable[str] = (),
    context: str | None = None,
    context_is_number: bool = False,
    id: str | None = None,
    time: str | None = None,
    entity: str | None = None,
    metric: str | None = None,
    ignore: Iterable[str] = (),
    kinds: Mapping[str, Kind] | None = None,
    only_these: bool = False,
    keep_constant: bool = False,
) -> Profile:
    """Propose a layout, and prove it by reading the whole file with it.

    The columns in `kinds` are features of those kinds, whatever they hold; with `only_these`, no others are.
    """
    given = {"label": label, "context": context, "id": id, "time": time, "entity": entity, "metric": metric}
    named = {role: name for role, name in given.items() if name is not None}
    ignore, normal, kinds = tuple(ignore), tuple(tidy(value) for value in normal), kinds or {}
    source = open_source(path, options, [name for name in (*named.values(), *ignore, *kinds) if not name.isdigit()])
    roles = {role: _position(source, role, name) for role, name in named.items()}
    _require_separate(source, roles)
    chosen = {_position(source, "features", name): kind for name, kind in kinds.items()}
    ignored = {at for name in ignore for at in _ignored(source, name)}
    ignored |= set(range(len(source.names))) - chosen.keys() if only_these else set()
    is_binned = context_is_number and "context" in roles
    censuses, rows = take_census(source, None if is_binned else roles.get("context"))
    _check_normal(source, roles.get("label"), normal)

    if is_binned:
        chosen[roles["context"]] = "number"
    free = {at: census for at, census in enumerate(censuses) if at in chosen or at not in roles.values()}
    proposal = propose_features(source, free, chosen, ignored, options.missing_values, keep_constant)
    require_features(source, proposal, is_timed=time is not None)
    names = {role: source.names[at] for role, at in roles.items()}
    layout = Layout(
        proposal.kinds,
        context=names.get("context"),
        context_is_number=is_binned,
        id=names.get("id"),
        time=names.get("time"),
        label=names.get("label"),
        normal=normal,
        entity=names.get("entity"),
        metric=names.get("metric"),
    )
    given_units = {source.names[_position(source, "units", name)]: unit for name, unit in options.units.items()}
    units = proposal.units | given_units
    sample, pinned = _prove(source, layout, replace(options, units=units), rows, proposal.warnings)
    drop_trends(proposal, layout, sample, {source.names[at] for at in chosen})
    layout = replace(layout, features=proposal.kinds)
    pinned = replace(pinned, units=proposal.units | given_units)
    warnings = [*source.notices, *proposal.warnings, *_warnings(source, options, layout, sample)]
    has_offsets = "time" in roles and any(map(_OFFSET.search, censuses[roles["time"]].counts))
    return Profile(layout, rows, proposal.left_out, warnings, pinned, proposal.constant, has_offsets, proposal.counters)


def _position(source: Source, role: str, name: str) -> int:
    if name.isdecimal() and not source.has_header and 1 <= int(name) <= len(source.names):
        return int(name) - 1
    return find_columns(source, [(role, name)])[name]


def _ignored(source: Source, name: str) -> list[int]:
    exact = [at for at, own in enumerate(source.names) if own == tidy(name)]
    try:
        return exact or [_position(source, "features", name)]
    except InputError:
        raise InputError(
            f"{source.name} has no column '{name}' to ignore. Correct `--ignore`.{suggest(name, source.names)}"
        ) from None


def _require_separate(source: Source, roles: dict[str, int]) -> None:
    for role, at in roles.items():
        if role != "label" and at == roles.get("label"):
            raise InputError(
                f"{source.name}: '{source.names[at]}' cannot be both the label and the {role}. "
                f"Name another column with `--{role}`."
            )


def _check_normal(source: Source, label: int | None, normal: tuple[str, ...]) -> None:
    if not normal:
        return
    if label is None:
        raise InputError("`--normal` (`data.normal`) names a class of the label. Name its column with `--label`.")
    classes = classes_in(source.survey([label]))
    present = {"", *map(fold, classes)}
    for value in normal:
        if fold(value) not in present:
            raise InputError(
                f"{source.name}, column '{source.names[label]}': no row is '{value}'. The classes are "
                f"{listing(classes) or 'all blank'}. "
                f"Correct `--normal` (`data.normal`).{suggest(value, classes)}"
            )


def _prove(
    source: Source, layout: Layout, options: ReadOptions, rows: int, warnings: list[str]
) -> tuple[Table, ReadOptions]:
    """Reads all rows. Returns a sample of them, and the options with what later files need pinned."""
    share, gaps = min(1.0, _SAMPLE_CELLS / (rows * len(layout.features))), GapWords(layout.features)
    conversion = Conversion(source, replace(layout, tolerant=True), options)
    sample = _spread_sample(map(gaps.add, conversion.tables()), share)
    if gaps.any_unread:
        classes = classes_in(source.survey([_position(source, "label", layout.label)])) if layout.label else []
        if words := gaps.proposed(set(map(fold, classes))):
            options = replace(options, missing_values=(*options.missing_values, *words))
            warnings.append(
                f"Among the values of {listing(list(gaps.columns))}, {listing(words)} is taken as missing "
                "(`data.missing_values`). If such a word should alarm, make its column a category in `data.features`."
            )
        conversion = Conversion(source, layout, options)
        sample = _spread_sample(conversion.tables(), share)
    header = options.header if source.has_header else False
    return sample, replace(options, day_first=conversion.times.day_first, header=header)


def _spread_sample(tables: Iterable[Table], share: float) -> Table:
    random = np.random.default_rng(0)
    return Table.concat(table.take(random.random(len(table)) < share) for table in tables)


def _warnings(source: Source, options: ReadOptions, layout: Layout, sample: Table) -> list[str]:
    warnings = []
    if not source.has_header and options.header is None and not options.columns:
        warnings.append(
            f"{source.name} has no header, so its columns are called column_1 to column_{len(source.names)}. "
            "Name them in `data.columns`; if the first row is a header after all, set `data.header` to true."
        )
    if sample.ids is not None and (repeated := sample.ids[sample.ids.duplicated()]).size:
        warnings.append(f"The id '{repeated.iloc[0]}' is on more than one row. `data.id` should tell all rows apart.")
    if sample.times is not None and sample.times.max().year == 1970:
        warnings.append(f"'{layout.time}' holds plain numbers, which give the rows an order but no dates.")
    if sample.labels is None:
        return warnings
    if (sample.labels == 1).sum() > (sample.labels == 0).sum():
        warnings.append(
            f"Most rows count as anomalies by '{layout.label}'. Check which class is normal (`data.normal`)."
        )
    return warnings + [
        f"'{name}' gives the label away: alone, it tells anomalies from nominal rows. "
        "If it is not known when a row arrives, leave it out (`--ignore`)."
        for name in layout.features
        if gives_label_away(sample.frame[name], sample.labels)
    ]
