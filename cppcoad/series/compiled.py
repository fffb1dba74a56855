"""Compiling the loops that follow a series row by row, which numpy cannot vectorise."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Without inlining, each call would copy all of the algorithm's constants.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's cache watches only a function's own file. One that calls those of others must close over `digest_of`."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return numba.njit(function, **_OPTIONS)


def inner(function: _Function) -> _Function:
    """For a function that only compiled ones call. It is cached as part of them."""
    return cast(_Function, numba.njit(function, **_OPTIONS))


def digest_of(folder: Path) -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()
