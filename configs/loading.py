"""Reading the settings file and `--set` overrides, and saying clearly what is wrong with them."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from configs.settings import FORMAT, MetricRule, Settings, UserExpectation
from configs.url_secrets import with_secrets as with_secrets
from configs.url_secrets import without_secrets as without_secrets
from cppcoad.errors import InputError, suggest

OVERRIDES_VARIABLE = "CPPCOAD_OVERRIDES"
_NULLS = ("", "~", "null")
COLUMN_KWARGS = ("column", "column_A", "column_B", "column_list")
"""The arguments by which an expectation names the columns that it reads."""


def export_overrides(overrides: Sequence[str]) -> None:
    """Overrides reach flows through the environment, since Prefect stores flow parameters in the clear."""
    os.environ[OVERRIDES_VARIABLE] = json.dumps(list(overrides))


def load_settings(file: str | Path, overrides: Sequence[str] | None = None) -> Settings:
    path = Path(file).absolute()
    try:
        text = path.read_bytes()
    except FileNotFoundError:
        raise InputError(
            f"There is no settings file {path}. Write one with `cppcoad init FILE`, or name one with -c."
        ) from None
    except OSError as error:
        raise InputError(f"The settings file {path} cannot be read: {error.strerror}.") from error
    if overrides is None:
        overrides = json.loads(os.environ.get(OVERRIDES_VARIABLE, "[]"))
    values = _parse(text, str(path)) or {}
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold settings as `key: value` lines. Write one with `cppcoad init`.")
    return build_settings(apply_overrides(values, overrides or ()), path)


def build_settings(values: dict[str, Any], file: Path) -> Settings:
    """Settings as if `file` held these values. The file need not exist."""
    if str(values.get("format", "")).isdigit() and int(values["format"]) > FORMAT:
        raise InputError(f"{file} has format {values['format']}, from a newer cppcoad. Upgrade cppcoad.")
    try:
        settings = Settings.model_validate(_without_empty_sections(values, Settings))
    except ValidationError as error:
        raise InputError("\n".join(_describe(problem) for problem in error.errors())) from None
    settings._file = file.absolute()
    try:
        settings.policy()
    except InputError as error:
        raise InputError(f"Setting detection: {error}") from None
    return settings


def apply_overrides(values: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes key=value, such as detection.alpha=0.05; got '{override}'.")
        *sections, name = trail = key.strip().split(".", 2)
        if sections == ["series", "metrics"] and not text.startswith("{") and "." in name:  # A name may have dots.
            *sections, name = trail = [*sections, *name.rsplit(".", 1)]
        place = values
        for section in sections:
            if not isinstance(place.get(section), dict):
                place[section] = {}
            place = place[section]
        structured = text.strip() in _NULLS or text.startswith(("[", "{")) or trail[:2] == ["model", "params"]
        place[name] = _parse(text, f"--set {key}", tuple(trail)) if structured else text
    return values


def _parse(text: str | bytes, where: str, trail: tuple[str, ...] = ()) -> Any:
    try:
        node = yaml.compose(text, yaml.SafeLoader)
        return None if node is None else _plain(node, trail, where)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it is not UTF-8 text"
        raise InputError(f"{where}{line} is not valid YAML: {problem}. Check quotes and indents.") from None


def _plain(node: yaml.Node, trail: tuple[str, ...], where: str) -> Any:
    """Scalars stay text until a field says otherwise: YAML would make `no` false and `007` seven."""
    if _has_no_field(trail):
        try:
            return yaml.SafeLoader("").construct_object(node, deep=True)
        except ValueError as error:  # Such as the date 2026-13-01.
            raise InputError(f"{where} has a bad value in {'.'.join(trail)}: {error}. Mend or quote it.") from None
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, trail, where) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        mapping = {}
        for key, value in node.value:
            name = str(key.value)
            if name in mapping:
                raise InputError(f"{where} sets {'.'.join((*trail, name))} twice. Merge the two.")
            mapping[name] = _plain(value, (*trail, name), where)
        return mapping
    return None if getattr(node, "style", None) is None and node.value in _NULLS else node.value


def _has_no_field(trail: tuple[str, ...]) -> bool:
    """Arguments that go to another library keep YAML's types, but a column's name is always text."""
    if trail[:3] == ("checks", "expectations", "kwargs") and len(trail) > 3:
        return trail[3] not in (*COLUMN_KWARGS, "column_set")
    return trail[:2] == ("model", "params")


def _section(model: type[BaseModel], name: str) -> type[BaseModel] | None:
    annotation = model.model_fields[name].annotation if name in model.model_fields else None
    return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None


def _without_empty_sections(values: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """A section or list whose lines are all commented out means its default."""
    kept = {}
    for name, value in values.items():
        section, field = _section(model, name), model.model_fields.get(name)
        if value is None and field and (section or field.default in ((), {})):
            continue
        kept[name] = _without_empty_sections(value, section) if section and isinstance(value, dict) else value
    return kept


def setting_names(model: type[BaseModel] = Settings, prefix: str = "") -> list[str]:
    names = []
    for name in model.model_fields:
        section = _section(model, name)
        names += setting_names(section, f"{prefix}{name}.") if section else [prefix + name]
    return names


def _describe(problem: Any) -> str:
    key = ".".join(map(str, problem["loc"]))
    if problem["loc"][:2] == ("checks", "expectations"):
        if problem["type"] == "extra_forbidden":
            hint = suggest(str(problem["loc"][-1]), UserExpectation.model_fields)
            return f"Unknown setting '{key}'.{hint or ' Put the arguments of an expectation under its kwargs.'}"
        if problem["type"] == "tuple_type":
            return f"Setting {key} must be a whole list, such as [{{type: NAME, kwargs: {{column: NAME}}}}]."
    if problem["type"] == "extra_forbidden" and problem["loc"][:2] == ("series", "metrics"):
        keys = [field.alias or name for name, field in MetricRule.model_fields.items()]
        return f"Unknown setting '{key}'. A rule has the keys {', '.join(keys)}."
    if problem["type"] == "extra_forbidden":
        names = setting_names()
        same_ending = [name for name in names if name.endswith(f".{problem['loc'][-1]}")]
        hint = f" Did you mean '{same_ending[0]}'?" if same_ending else ""
        return f"Unknown setting '{key}'.{hint or suggest(key, [*names, *Settings.model_fields])}"
    if problem["type"] in {"model_type", "dict_type"}:
        return f"Setting {key} must hold indented `key: value` lines."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    given = "" if isinstance(problem["input"], dict) else f"; got {problem['input']!r}"
    return without_secrets(f"Setting {key}: {message}{given}.")
