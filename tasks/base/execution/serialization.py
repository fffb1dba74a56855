"""Work and results as bytes, for a process that does not have the user's own modules."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from cppcoad.errors import InputError

_INSTALLED = {"cppcoad", "configs", "data_checks", "flows", "tasks"}


@contextmanager
def carrying_modules_of(folder: Path) -> Iterator[None]:
    """Inside this block, `pack` includes code from this folder's modules, where it would only name it."""
    modules = [module for name, module in list(sys.modules.items()) if _lies_in(folder, name, module)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def pack(value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"The scorer or twin cannot travel to or from a Dask worker: {error}. Open locks, files and "
            "connections inside its methods, or install its module as a package here and on every worker."
        ) from error


def unpack(packed: bytes) -> Any:
    try:
        return cloudpickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A Dask worker lacks code that the work needs: {error}. Install the same packages on every worker."
        ) from error


def call_packed(packed: Sequence[bytes]) -> bytes:
    """The first item is a function, and the others are its arguments."""
    function, *arguments = map(unpack, packed)
    return pack(function(*arguments))


def _lies_in(folder: Path, name: str, module: ModuleType) -> bool:
    """Imported from the folder itself: a virtual environment below it does not count."""
    attributes, top = getattr(module, "__dict__", {}), name.partition(".")[0]
    file = str(attributes.get("__file__"))
    if top in _INSTALLED or attributes.get("__name__") != name or not file.startswith(str(folder)):
        return False
    # A user's module that has one of our names is imported as `user_<name>`.
    homes = {folder / top, folder / top.removeprefix("user_")}
    return any(Path(file) == home.with_suffix(".py") or Path(file).is_relative_to(home) for home in homes)
