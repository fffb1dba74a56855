"""Compiling the loops that follow a series row by row, which numpy cannot vectorise."""

from collections.abc import Callable
from typing import Any

import numba

# Without inlining, each call would copy all of the algorithm's constants.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's cache watches only a function's own file, so compiled functions must not call those of another."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return numba.njit(function, **_OPTIONS)
