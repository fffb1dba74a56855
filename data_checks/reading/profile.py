"""Looking at a file to propose the settings that read it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cppcoad.errors import InputError, suggest
from cppcoad.names import Kind, fold, tidy
from data_checks.reading import limits
from data_checks.reading.columns import find_columns
from data_checks.reading.conversion import Conversion, no_rows
from data_checks.reading.formats.detect import FilePath, open_source
from data_checks.reading.formats.source import Source
from data_checks.reading.kinds import Census, LeftOut, infer_kind
from data_checks.reading.leaks import gives_label_away
from data_checks.reading.options import DETECT, Layout, ReadOptions
from data_checks.reading.table import Table
from data_checks.reading.values.cells import listing
from data_checks.reading.values.labels import classes_in
from data_checks.reading.values.missing import NO_CONTEXT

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
    keep_constant: bool = False,
) -> Profile:
    """Propose a layout, and prove it by reading the whole file with it."""
    given = {"label": label, "context": context, "id": id, "time": time, "entity": entity, "metric": metric}
    named = {role: name for role, name in given.items() if name is not None}
    ignore, normal = tuple(ignore), tuple(tidy(value) for value in normal)
    source = open_source(path, options, [name for name in (*named.values(), *ignore) if not name.isdigit()])
    roles = {role: _position(source, role, name) for role, name in named.items()}
    _require_separate(source, roles)
    ignored = {at for name in ignore for at in _ignored(source, name)}
    censuses, rows = _take_census(source, None if context_is_number else roles.get("context"))
    _check_normal(source, roles.get("label"), normal)

    reserved = {at for role, at in roles.items() if not (role == "context" and context_is_number)}
    features, left_out = _choose_features(source, censuses, reserved, ignored)
    names = {role: source.names[at] for role, at in roles.items()}
    if context_is_number and "context" in roles and roles["context"] not in ignored:
        features = features | {names["context"]: "number"}
        features = {name: features[name] for name in source.names if name in features}
        left_out.pop(names["context"], None)
    constant = _constant_features(source, censuses, left_out) if keep_constant else {}
    # A series that has not moved so far is worth watching, even alone.
    if not features and not (constant and time):
        reasons = "; ".join(f"'{name}' is {reason}" for name, reason in list(left_out.items())[:12])
        raise InputError(
            f"{source.name} has no usable feature ({reasons or 'all columns have other roles'}). Give "
            "a file with measurements that vary, or set `data.delimiter` if it was split wrongly."
        )
    layout = Layout(
        features,
        context=names.get("context"),
        context_is_number=context_is_number and "context" in names,
        id=names.get("id"),
        time=names.get("time"),
        label=names.get("label"),
        normal=normal,
        entity=names.get("entity"),
        metric=names.get("metric"),
    )
    if constant:
        features, left_out = features | constant, {name: why for name, why in left_out.items() if name not in constant}
        layout = replace(layout, features={name: features[name] for name in source.names if name in features})
    conversion = Conversion(source, layout, options)
    sample = _spread_sample(conversion.tables(), min(1.0, _SAMPLE_CELLS / (rows * len(features))))
    pinned = replace(options, day_first=conversion.times.day_first)
    if not source.has_header:
        pinned = replace(pinned, header=False)
    warnings = _warnings(source, options, layout, sample)
    has_offsets = "time" in roles and any(map(_OFFSET.search, censuses[roles["time"]].counts))
    return Profile(layout, rows, left_out, warnings, pinned, list(constant), has_offsets)


def _position(source: Source, role: str, name: str) -> int:
    if name.isdecimal() and not source.has_header and 1 <= int(name) <= len(source.names):
        return int(name) - 1
    return find_columns(source, [(role, name)], frozenset())[name]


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


def _take_census(source: Source, context: int | None) -> tuple[list[Census], int]:
    censuses, rows = [Census() for _ in source.names], 0
    for batch in source.batches(range(len(source.names))) if source.names else ():
        rows += batch.size
        for at, cells in batch.columns.items():
            censuses[at].add(cells)
        if context is not None and len(set(map(fold, censuses[context].counts)) - NO_CONTEXT) > limits.MAX_CONTEXTS:
            raise InputError(
                f"{source.name}, column '{source.names[context]}': more than the limit of "
                f"{limits.MAX_CONTEXTS:,} contexts. If it is a number, group it with `--bins` (`data.bins`); "
                "otherwise choose a column with fewer values."
            )
    if not rows:
        raise no_rows(source)
    return censuses, rows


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


def _choose_features(
    source: Source, censuses: list[Census], reserved: set[int], ignored: set[int]
) -> tuple[dict[str, Kind], dict[str, str]]:
    features: dict[str, Kind] = {}
    left_out: dict[str, str] = {}
    uses = Counter(source.names)
    for at, (name, census) in enumerate(zip(source.names, censuses, strict=True)):
        if at in reserved:
            continue
        if not name or name.startswith("Unnamed: "):
            left_out[name or f"column_{at + 1}"] = "unnamed"
        elif at in ignored:
            left_out[name] = "ignored, as asked"
        elif isinstance(verdict := infer_kind(name, census), LeftOut):
            left_out[name] = verdict.reason
        elif uses[name] > 1:
            raise InputError(
                f"{source.name} has {uses[name]} columns called '{name}'. "
                "Rename all but one, or leave them out with `--ignore`."
            )
        else:
            features[name] = verdict
    return features, left_out


def _constant_features(source: Source, censuses: list[Census], left_out: dict[str, str]) -> dict[str, Kind]:
    """The columns that were left out only for being constant."""
    verdicts = {
        name: infer_kind(name, census, keep_constant=True)
        for name, census in zip(source.names, censuses, strict=True)
        if left_out.get(name) == "constant" and source.names.count(name) == 1
    }
    return {name: kind for name, kind in verdicts.items() if not isinstance(kind, LeftOut)}


def _spread_sample(tables: Iterable[Table], share: float) -> Table:
    random = np.random.default_rng(0)
    return Table.concat(table.take(random.random(len(table)) < share) for table in tables)


def _warnings(source: Source, options: ReadOptions, layout: Layout, sample: Table) -> list[str]:
    warnings = list(source.guesses)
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
