"""Writes `api.md` from the signatures and docstrings of what `cppcoad.__all__` names. Run it as `make docs`."""

import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import griffe

PAGE = Path(__file__).with_name("api.md")
_WIDTH = 128
_ORDER = ["Detector", "Scorer", "Twin", "Rows", "CalibrationSource", "ThresholdRule"]
"""Names that are not listed follow these, in the order of `__all__`."""
_MEMBERS = {"Rows": ["matrix", "frame"]}
"""Classes of which only some members are public."""
_STARS: dict[griffe.ParameterKind | None, str] = {
    griffe.ParameterKind.var_positional: "*",
    griffe.ParameterKind.var_keyword: "**",
}
_OPENING = """\
<!-- Generated from the docstrings by `make docs`. Edit those, not this page. -->

# API reference

This page lists everything that you can import from `cppcoad`. These names stay compatible across releases, and all
other modules may change. [The library](library.md) has examples, and [Concepts](concepts.md) explains the terms."""


class UndocumentedError(Exception):
    """A public name, argument or result lacks its description."""


def render_page() -> str:
    package = griffe.load("cppcoad", search_paths=[PAGE.parents[1]], docstring_parser="google")
    names = dict.fromkeys([*_ORDER, *map(str, package.exports or [])])
    contents = " · ".join(f"[`{name}`](#{name.lower()})" for name in names)
    sections = [block for name in names for block in render_class(package[name])]
    return "\n\n".join([_OPENING, _wrap(contents), *sections]) + "\n"


def render_class(cls: griffe.Class) -> Iterator[str]:
    yield f"## {cls.name}"
    is_error = cls.name.endswith("Error")
    constructor = cls["__init__"] if "__init__" in cls.members and not is_error and cls.name not in _MEMBERS else None
    if constructor:
        yield _signature(cls.name, constructor)
    if is_error:
        yield "Derives from " + " and ".join(f"`{base}`" for base in cls.bases) + "."
    yield from _described(cls, constructor)
    public = [name for name in cls.members if not name.startswith("_") or name == "__call__"]
    for name in [] if is_error else _MEMBERS.get(cls.name, public):
        member = cls[name]
        yield f"### {cls.name}.{name}".replace("__", r"\_\_")
        if member.is_function:
            yield _signature(f"{cls.name}.{name}" if "classmethod" in member.labels else name, member)
        elif member.annotation:
            yield f"An attribute of type `{member.annotation}`."
        yield from _described(member, member if member.is_function else None)


def _described(owner: griffe.Object, function: griffe.Function | None) -> Iterator[str]:
    if owner.docstring is None:
        raise UndocumentedError(f"{owner.path} has no docstring.")
    sections = owner.docstring.parse("google", warnings=False, returns_multiple_items=False, returns_named_value=False)
    if function:
        _require_complete(function, {section.kind.value: section.value for section in sections})
    for section in sections:
        match section.kind.value:
            case "text":
                yield section.value
            case "parameters" | "attributes":
                yield f"**{section.kind.value.capitalize()}**"
                yield "\n".join(_item(each.name, each.description) for each in section.value)
            case "raises":
                yield "**Raises**"
                yield "\n".join(_item(str(each.annotation), each.description) for each in section.value)
            case "returns":
                yield _wrap(f"**Returns:** {section.value[0].description}")
            case "examples":
                yield "**Example**"
                yield from (f"```pycon\n{text}\n```" for _, text in section.value)
            case kind:
                raise NotImplementedError(f"{owner.path} has a section of the kind '{kind}'.")


def _require_complete(function: griffe.Function, sections: dict[str, list]) -> None:
    taken = [_starred(parameter) for parameter in _parameters(function)]
    described = [each.name for each in sections.get("parameters", []) if each.description.strip()]
    if described != taken:
        raise UndocumentedError(f"{function.path} takes {taken}, and its docstring describes {described}.")
    if str(function.returns) != "None" and "returns" not in sections:
        raise UndocumentedError(f"{function.path} does not say what it returns.")


def _signature(name: str, function: griffe.Function) -> str:
    parts: list[str] = []
    for parameter in _parameters(function):
        if parameter.kind is griffe.ParameterKind.keyword_only and "*" not in parts:
            parts.append("*")
        has_default = parameter.default is not None and _starred(parameter) == parameter.name
        parts.append(f"{_starred(parameter)}: {parameter.annotation}" + (f" = {_default(parameter)}" * has_default))
    result = "" if function.name == "__init__" else f" -> {function.returns}"
    line = f"{name}({', '.join(parts)}){result}"
    if len(line) > 100:
        line = "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){result}"])
    return f"```python\n{line}\n```"


def _default(parameter: griffe.Parameter) -> str:
    """A constant's value says more than its name."""
    default = parameter.default
    if isinstance(default, griffe.ExprName):
        module, _, name = default.canonical_path.rpartition(".")
        default = repr(getattr(import_module(module), name))
    return str(default).replace("'", '"')


def _parameters(function: griffe.Function) -> list[griffe.Parameter]:
    return [parameter for parameter in function.parameters if parameter.name not in {"self", "cls"}]


def _starred(parameter: griffe.Parameter) -> str:
    return _STARS.get(parameter.kind, "") + parameter.name


def _item(name: str, description: str) -> str:
    return _wrap(f"- `{name}`: {description}", indent="  ")


def _wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


if __name__ == "__main__":
    PAGE.write_text(render_page(), encoding="utf-8")
