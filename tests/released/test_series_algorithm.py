"""Version 1 of the arithmetic of series is frozen.

`series/algorithm-1.parquet` has eight weeks of generated rows, with what the release made of all but the first 100.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector
from cppcoad.series.bundle import ALGORITHMS
from cppcoad.series.v1.constants import VERSION_1

RELEASED = pd.read_parquet(Path(__file__).with_name("series") / "algorithm-1.parquet")
ROWS, HISTORY = RELEASED[["time", "host", "cpu", "load", "errors"]], 100


def differences():
    detector = Detector(time="time", entity="host", series=True, timezone="Europe/Berlin").fit(ROWS[:HISTORY])
    found, expected = detector.detect(ROWS[HISTORY:]), RELEASED[HISTORY:]
    same = {name: np.allclose(found[name], expected[name].astype(float), 1e-6, 0) for name in ("score", "threshold")}
    same["alarm"] = found["alarm"].tolist() == expected["alarm"].tolist()
    reasons = detector.incidents().sort_values("peak_step")["reasons"].map(json.dumps)
    same["reasons"] = list(map(rounded, reasons)) == list(map(rounded, expected["reasons"].dropna()))
    return [name for name in same if not same[name]]


def rounded(reasons):
    return json.loads(reasons, parse_float=lambda number: f"{float(number):.8g}")


def test_version_1_decides_and_explains_as_it_did_when_it_was_released():
    assert differences() == []


@pytest.mark.parametrize("name", VERSION_1.constants._fields)
def test_these_rows_put_every_constant_to_work(name, monkeypatch):
    def differences_with(factor):
        value = getattr(VERSION_1.constants, name)
        changed = VERSION_1.constants._replace(**{name: type(value)(value * factor)})
        monkeypatch.setitem(ALGORITHMS, 1, replace(VERSION_1, constants=changed))
        return differences()

    assert differences_with(0.5) or differences_with(2)
