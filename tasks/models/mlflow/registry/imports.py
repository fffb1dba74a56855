"""Which modules a Python file imports, and where they are, found without running any of them."""

import ast
import importlib.util
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_NEVER_TRUE_ON_IMPORT = {"TYPE_CHECKING", "typing.TYPE_CHECKING", "__name__ == '__main__'"}


def imported_names(file: Path, package: str) -> set[str]:
    """Absolute dotted names. `from a import b` gives `a.b`, whether `b` is a module or an attribute."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # Python cannot import it either, so the scorer does without it.
        return set()
    names = set()
    for written in _imports_under(tree):
        try:
            names.add(importlib.util.resolve_name(written, package))
        except ImportError:  # A relative import outside a package, as `try: from . import x` has.
            continue
    return names


def modules_along(name: str) -> Iterator[tuple[str, Path]]:
    """The name and file of `a`, `a.b` and `a.b.c`, as far as they are modules. Namespace packages have no file."""
    module, *parts = name.split(".")
    spec = _find_top_level(module)
    while spec is not None:
        if spec.has_location and spec.origin:
            yield module, Path(spec.origin)
        if not parts or not spec.submodule_search_locations:
            return
        part = parts.pop(0)
        module, spec = f"{module}.{part}", PathFinder.find_spec(part, list(spec.submodule_search_locations))


def _find_top_level(module: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(module)
    except (ImportError, ValueError):  # Such as a module that was made in memory.
        return None


def _imports_under(tree: ast.AST) -> Iterator[str]:
    waiting = [tree]
    while waiting:
        match node := waiting.pop():
            case ast.If(test, _, otherwise) if ast.unparse(test) in _NEVER_TRUE_ON_IMPORT:
                waiting += otherwise
                continue
            case ast.Import(aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module, aliases, level):
                start = "." * level + (f"{module}." if module else "")
                yield from (start + alias.name for alias in aliases)
            case ast.Call(ast.Name("import_module") | ast.Attribute(_, "import_module"), [ast.Constant(str(name)), *_]):
                yield name
        waiting += ast.iter_child_nodes(node)
