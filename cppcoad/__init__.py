"""Context-aware online anomaly detection with a controlled false discovery rate.

What `__all__` names is public and stays; every module's own layout may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cppcoad.errors import CppcoadError, InputError, PoolExhaustedError

if TYPE_CHECKING:
    from cppcoad.detector import Detector
    from cppcoad.rows.features import Rows
    from cppcoad.scoring.protocols import Scorer, Twin
    from cppcoad.stream.pool import CalibrationSource
    from cppcoad.thresholds import ThresholdRule

__all__ = [
    "CalibrationSource",
    "CppcoadError",
    "Detector",
    "InputError",
    "PoolExhaustedError",
    "Rows",
    "Scorer",
    "ThresholdRule",
    "Twin",
]

# Imported on first use, so that commands which fit nothing do not wait for scikit-learn.
_HOMES = {
    "CalibrationSource": "cppcoad.stream.pool",
    "Detector": "cppcoad.detector",
    "Rows": "cppcoad.rows.features",
    "Scorer": "cppcoad.scoring.protocols",
    "ThresholdRule": "cppcoad.thresholds",
    "Twin": "cppcoad.scoring.protocols",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cppcoad' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
