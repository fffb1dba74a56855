"""The settings file that `init` writes: short, commented, and known to work on the file that it saw."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypedDict, cast

from configs.loading import apply_overrides, build_settings, without_secrets
from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from cppcoad.names import Kind
from cppcoad.presets import PRESETS, SERIES_ALGORITHMS, Preset
from data_checks.missingness import Check, CheckResult, mcar_test
from data_checks.reading import Profile, profile_file
from data_checks.reading.proposal import AS_A_RATE
from data_checks.reading.values.cells import listing
from tasks.base.files import write_atomically
from tasks.base.inputs import Inputs, read_options
from tasks.base.locations import mirrored, only_one
from tasks.models.history.reading import read_history
from tasks.models.kinds import kind_of_settings
from tasks.models.series.inputs import SeriesInputs
from tasks.onboarding.commented_yaml import settings_yaml
from tasks.onboarding.series import SeriesChoice, add_counters, choose_series
from tasks.sources.registry import open_source

_WHY_WARN = (
    "The guarantee needs less than that: values must go missing in the same way in calibration rows and in "
    "nominal stream rows. With warn, each batch is still checked, and a failure is recorded."
)


class McarResult(CheckResult):
    setting: str
    """The value written for `missing.mcar`."""


class StarterSummary(TypedDict):
    settings: str
    rows: int
    anomalies: int | None
    features: dict[str, Kind]
    contexts: int
    left_out: dict[str, str]
    warnings: list[str]
    preset: str
    notices: list[str]
    mcar: McarResult
    series: SeriesChoice | None
    """None without a time column."""


def write_starter(
    target: Path,
    file: Path | str,
    roles: dict[str, Any],
    bins: str | None,
    overrides: Sequence[str],
    preset: str | None = None,
    force: bool = False,
) -> StarterSummary:
    """`roles` names the label, normal, context, id, time, entity, metric and ignored columns."""
    if target.exists() and not force:
        raise InputError(f"{target} exists already. Add --force to replace it, or name another file with -c.")
    if roles["normal"] and not roles["label"]:
        raise InputError("--normal names a value of the label column. Name that column with --label.")
    chosen, notices = _choices(preset, overrides)
    # First, so that the user's own choice overrides it, and rules for metrics need none.
    overrides = [*[f"series.algorithm={SERIES_ALGORITHMS[-1]}"] * _is_timed(roles, overrides), *overrides]
    asked = build_settings(apply_overrides({"data": {"bins": bins}}, overrides), target)
    given = asked.data
    if given.bins and not (roles["context"] or given.context):
        raise InputError("--bins cuts a numeric context column. Name one with --context.")
    roles = {name: value or getattr(given, name, value) for name, value in roles.items()}
    if (roles["entity"] or roles["metric"]) and not roles["time"]:
        raise InputError("--entity and --metric tell series apart, which need a time. Name its column with --time.")
    only_these = bool(given.features) and any(each.partition("=")[0].strip() == "data.features" for each in overrides)
    profile = _profile(asked, file, only_these=only_these, keep_constant=chosen.range_guard, **roles)
    layout = profile.layout
    data: dict[str, Any] = {
        "history": _relative(file, target) if isinstance(file, Path) else file,
        **{name: getattr(layout, name) for name in ("id", "time", "entity", "metric", "label", "normal", "context")},
        "bins": [int(edge) if edge.is_integer() else edge for edge in given.bins],
        **asdict(profile.options),
        "features": dict(layout.features),
    }
    values: dict[str, Any] = {
        "format": 1,
        "data": {name: value for name, value in data.items() if value is False or value},
        "model": {"score": chosen.score, "split": chosen.split, "range_guard": chosen.range_guard},
        "detection": {"method": chosen.method, "rule": chosen.rule, "alpha": 0.1, "delta": 0.95},
        "calibration": {"mode": "reuse"},
        "missing": {"mcar": "enforce"},
        "checks": {"on_failure": "degrade"},
        "review": {"learn": True},
        "triage": {"enabled": preset != "paper"},
    }
    if not any(override.startswith("sources.stream") for override in overrides):
        values["sources"] = {"stream": {"inbox": "inbox"}}
    # The profile has taken these in, and spells the columns as the file does.
    profiled = {name: copy(data[name]) for name in ("missing_values", "units", "features") if data[name]}
    apply_overrides(values, overrides)["data"] |= profiled
    settings = build_settings(values, target)
    with _without_repeating(profile.warnings):
        inputs = kind_of_settings(settings).inputs(settings)
        counters: dict[str, Kind] = dict.fromkeys(profile.counters if settings.series.algorithm > 1 else (), "number")
        history = read_history(settings, replace(inputs, features={**inputs.features, **counters}))
    series, left_out, rates = None, profile.left_out, []
    if settings.data.time is not None:
        series, dropped = choose_series(values, settings, history, may_switch=not notices and preset != "paper")
        if series["enabled"] and settings.series.algorithm > 1:
            rates = add_counters(values, build_settings(values, target), history, counters)
        left_out = {name: why for name, why in (left_out | dropped).items() if name not in values["data"]["features"]}
        settings = build_settings(values, target)
        notices += [f"Counters, which are judged by their gain in a second: {listing(rates)}."] * bool(rates)
    inputs, table = kind_of_settings(settings).inputs(settings), history.table
    mcar = Check("mcar", True, (), "Series pass over missing values, so these need not be missing at random.")
    if not settings.series.enabled:
        mcar = mcar_test(
            table.frame, inputs.features, inputs.context_spec.assign(table.frame).row_names(), table.labels
        )
    notes = {"data.features": [f"Left out: {name} ({why})" for name, why in list(left_out.items())[:50]]}
    if settings.series.enabled:
        notes["model"] = [
            "While series.enabled is true, the sections model, calibration and review play no part, and of detection "
            "only alpha does."
        ]
    if not mcar.passed and not any(override.startswith("missing.mcar") for override in overrides):
        values["missing"]["mcar"] = "warn"
        notes["missing.mcar"] = [mcar.detail, _WHY_WARN]
    write_atomically(target, settings_yaml(values, notes).encode())
    if source := open_source(settings, "stream"):
        source.set_up()
    return {
        "settings": str(target),
        "rows": profile.rows,
        "anomalies": None if table.labels is None else int(table.labels.sum()),
        "features": dict(inputs.features),
        "contexts": len(inputs.context_spec.assign(table.frame).groups()),
        "left_out": left_out,
        "warnings": _warnings(profile, inputs, rates),
        "preset": preset or "recommended",
        "notices": notices,
        "mcar": cast(McarResult, {**mcar.to_json(), "setting": values["missing"]["mcar"]}),
        "series": series,
    }


def _is_timed(roles: dict[str, Any], overrides: Sequence[str]) -> bool:
    return bool(roles["time"] or (apply_overrides({}, overrides).get("data") or {}).get("time"))


def _profile(asked: Settings, file: Path | str, **choices: Any) -> Profile:
    if isinstance(file, str):
        if "***" in without_secrets(re.sub(r"[\w.-]*[=:]\$\{\w+\}@?", "", file)):
            raise InputError("The URL holds a secret, which the settings would keep. Export it, and write '${NAME}'.")
        file = only_one(mirrored(asked, file, "the URL"), file)
    choices |= {"context_is_number": bool(asked.data.bins), "kinds": asked.data.features}
    try:
        return profile_file(file, read_options(asked), **choices)
    except InputError as error:
        if "`data." not in str(error):
            raise
        raise InputError(f"{error} `init` takes a setting as --set KEY=VALUE.") from error


@contextmanager
def _without_repeating(warnings: Sequence[str]) -> Iterator[None]:
    def is_new(record: logging.LogRecord) -> bool:
        return record.getMessage() not in warnings

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _warnings(profile: Profile, inputs: Inputs, rates: list[str]) -> list[str]:
    warnings = [each for each in profile.warnings if not (rates and each.endswith(AS_A_RATE))]
    if constant := [name for name in profile.constant if name in inputs.features]:
        warnings.append(
            f"Constant so far, so any change will alarm: {listing(constant)}. Leave out (`--ignore`) "
            "those that may change without harm."
        )
    if profile.has_offsets and isinstance(inputs, SeriesInputs) and inputs.spec.timezone == "UTC":
        warnings.append(
            "The times have offsets, and daily patterns will follow UTC. If the clocks there change in summer, set "
            "series.timezone to a name like Europe/Berlin, or each change may open an incident on every entity."
        )
    return warnings


def _choices(preset: str | None, overrides: Sequence[str]) -> tuple[Preset, list[str]]:
    """Scripts that set part of the detection rely on the paper's values for the rest, unless they name a preset."""
    chosen, paper = PRESETS[preset or "recommended"], PRESETS["paper"]
    given = apply_overrides({}, overrides)
    sections = {name: given.get(name) or {} for name in ("detection", "calibration")}
    if preset or not (set(sections["detection"]) - {"alpha"} or sections["calibration"]):
        return chosen, []
    notice = (
        "Since --set changes detection or calibration, the rest of those sections has the paper's values. "
        "Add --preset recommended for the recommended ones."
    )
    return replace(chosen, method=paper.method, rule=paper.rule), [notice]


def _relative(file: Path, target: Path) -> str:
    """Relative inside the project's folder, so that the two move together; absolute outside it."""
    relative = os.path.relpath(file.absolute(), target.absolute().parent)
    return str(file.resolve()) if relative.startswith("..") else f"./{relative}" if relative[0] == "~" else relative
