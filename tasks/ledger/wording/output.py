"""What leaves the process: results as JSON that every parser takes, and any error as its cause and cure."""

import json
import math
from collections.abc import Mapping
from typing import Any

from cppcoad.errors import CppcoadError


def strict_json(value: Any, indent: int | None = None) -> str:
    """
    >>> strict_json({"z": [float("nan"), float("inf")]})
    '{"z": [null, "inf"]}'
    """
    return json.dumps(_finite(value), indent=indent)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def describe_error(error: Exception) -> str:
    if isinstance(error, CppcoadError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename or 'a write failed'}. Check the path, rights and free space."
    return f"{type(error).__name__}: {error}\nThis is a fault in cppcoad. CPPCOAD_DEBUG=1 shows where."
