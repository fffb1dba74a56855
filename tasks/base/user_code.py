"""Importing what the settings name as `module:attribute`."""

import importlib
import importlib.util
import re
import sys
from pathlib import Path
from typing import Any

from configs.settings import Settings
from cppcoad.errors import InputError

_OUR_NAMES = {"flows", "tasks", "configs", "data_checks"}


def is_import_path(text: str) -> bool:
    return re.fullmatch(r"\w+(\.\w+)*[:.]\w+(\.\w+)*", text) is not None


def trusted_types(settings: Settings) -> tuple[str, ...]:
    """The import path of the scorer names a type as plainly as the list does."""
    return (*settings.model.trusted_types, settings.model.score.replace(":", "."))


def expose_user_modules(settings: Settings) -> None:
    """Make modules beside the settings importable, behind every installed one."""
    folder = str(settings.file.parent)
    if folder not in sys.path:
        sys.path.append(folder)
    named = [settings.model.score, settings.model.twin]
    for name in {re.split("[.:]", text)[0] for text in named} & _OUR_NAMES:
        _import_namesake(name, settings.file.parent)


def import_object(text: str, setting: str, settings: Settings) -> Any:
    if not is_import_path(text):
        raise InputError(f"Setting {setting} must be an import path like module:name; got '{text}'.")
    expose_user_modules(settings)
    module, attribute = text.split(":") if ":" in text else text.rsplit(".", 1)
    top, dot, rest = module.partition(".")
    try:
        if top in _OUR_NAMES:
            module = _import_namesake(top, settings.file.parent) + dot + rest
        found = importlib.import_module(module)
        for name in attribute.split("."):
            found = getattr(found, name)
    except Exception as error:
        raise InputError(
            f"Setting {setting}: importing '{text}' failed with {type(error).__name__}: {error}. "
            "Install the module, or put it beside the settings file."
        ) from error
    return found


def _import_namesake(name: str, folder: Path) -> str:
    """A user's own `tasks.py` or `flows/` is imported under another name, since ours has that one."""
    alias, package = f"user_{name}", folder / name
    if alias in sys.modules:
        return alias
    if (file := folder / f"{name}.py").exists() or (file := package / "__init__.py").exists():
        spec = importlib.util.spec_from_file_location(alias, file)
    else:
        spec = importlib.machinery.ModuleSpec(alias, None, is_package=True)
        spec.submodule_search_locations = [str(package)]
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    if spec.loader is not None:
        spec.loader.exec_module(module)
    sys.modules[alias] = module
    return alias
