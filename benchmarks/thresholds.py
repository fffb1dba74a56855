"""Our decaying-memory LORD against online-fdr's, on the same p-values.

It times building the threshold rule, and running it on 50,000 p-values of which 10% alarm. The baseline is
`LORDMemoryDecay` of online-fdr 1.0.0, which visits every past alarm at each step, and raises the same alarms as `zeta:
lord`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from online_fdr.p_values.investing.lord.mem_decay import LORDMemoryDecay

from benchmarks.line import Line
from benchmarks.timing import medians, seconds
from cppcoad.thresholds import ZETAS, make_rule

ALPHA, DELTA, ETA = 0.1, 0.95, 1.0


def lines(scale: float) -> Iterator[Line]:
    rng, steps = np.random.default_rng(0), int(50_000 * scale)
    z = rng.random(steps) * np.where(rng.random(steps) < 0.092, 1e-4, 1.0)
    theirs, their_alarms = LORDMemoryDecay(ALPHA, DELTA, ETA), list[bool]()
    baseline = seconds(lambda: their_alarms.extend(map(theirs.test_one, z.tolist())))
    np.testing.assert_array_equal(_alarms("lord", z), their_alarms)
    for zeta in ZETAS:
        (ours,) = medians(9, partial(_alarms, zeta, z))
        note = f"{_alarms(zeta, z).mean():.1%} of {steps:,} steps alarm"
        yield Line(f"threshold rule, zeta {zeta}", ours, baseline, 300, speed_up=True, note=note)


def _alarms(zeta: str, z: np.ndarray) -> np.ndarray:
    thresholds, _ = make_rule("lord", ALPHA, DELTA, ETA, zeta).run(z, np.ones(len(z), dtype=bool), {})
    return z <= thresholds
