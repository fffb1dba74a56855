import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import cppcoad

SIGNATURES = {
    "__init__": "(self, *, context=None, bins=(), id=None, score=None, polarity=None, twin='gmm', "
    "method='c-pp-coad', alpha=0.1, delta=0.95, eta=1.0, zeta='geometric', ties='random', rule='lord', "
    "calibration='reuse', calibration_size=None, early_stopping=None, source=None, trust_decay=5.0, "
    "max_trust=0.5, random_state=0, time=None, entity=None, metric=None, series=False, timezone=None, margin=0.07, "
    "incident_gap=None, max_entities=25000, algorithm=1, metrics=None, triage=True)",
    "recommended": "(**keywords)",
    "fit": "(self, history, is_anomaly=None)",
    "detect": "(self, rows)",
    "incidents": "(self)",
    "review": "(self, count=25)",
    "label": "(self, steps, is_anomaly)",
    "add_nominal": "(self, rows)",
    "explain": "(self, rows, top=3)",
    "summary": "(self)",
    "save": "(self, path)",
    "load": "(path, *, source=None, trusted_types=())",
}


def test_the_exports_are_pinned():
    assert [getattr(cppcoad, name).__name__ for name in cppcoad.__all__] == [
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


def test_the_detector_has_no_other_public_name():
    assert {name for name in dir(cppcoad.Detector()) if name[0] != "_"} == set(SIGNATURES) - {"__init__"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_signatures_are_pinned(name):
    parameters = inspect.signature(getattr(cppcoad.Detector, name)).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    assert str(bare) == SIGNATURES[name]


def test_importing_the_package_does_not_import_scikit_learn():
    code = "import sys, cppcoad; print('sklearn' in sys.modules)"
    root = Path(cppcoad.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "False"
