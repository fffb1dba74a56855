"""The constants of version 2, and the record types in which its pasts are stored."""

from typing import Any, NamedTuple

import numpy as np

from cppcoad.rows.times import SECOND
from cppcoad.series.algorithm import SeriesAlgorithm


class Constants(NamedTuple):
    threshold: float = 2.4  # The combined views, in units of their scales, at which a series alarms.
    clearly: float = 1.3  # From this many times the threshold on a row is out, and nothing is learnt from it.
    together: float = 1.5  # How many times its scale the sum of an entity's squared scores may be by chance.
    block: int = 8  # Rows that give a view one extreme. What lasts longer is not taken for chance.
    memory: int = 512  # Blocks that a scale remembers, and rows that a level does.
    fast: float = 0.4  # The weight of the newest row in a mean of about 4 rows,
    slow: float = 1 / 16  # and in one of about 32.
    pattern_rate: float = 0.25  # The weight of the newest day or week in its pattern.
    far: float = 3.0  # A value this many times the usual distance out is clipped, or kept out of a mean.
    patience: int = 64  # Rows of a fault, after which further faults are measured from its level.
    sightings: int = 3  # Times that a burst must come at one time of the clock to be a job.


MINUTE = 60 * SECOND
HOUR, DAY, WEEK = 60 * MINUTE, 1440 * MINUTE, 10_080 * MINUTE

VALUE, FAST_MEAN, SLOW_MEAN, JUMP, CHANGE, MEAN_CHANGE, ROUGHNESS, DISAGREEMENT = range(VIEWS := 8)
SIDES = 2 * VIEWS
"""A scale follows the highs of all views, and then their lows."""
WARM_BLOCKS = 5
SLOTS = 60, 288, 672
"""An hour by minutes, a day by five minutes, and a week by quarters of an hour."""
JOBS, PARTNERS = 24, 32


def _record(whole: str, real: str, *arrays: tuple[str, str, int]) -> np.dtype[Any]:
    return np.dtype([*((name, "<i8") for name in whole.split()), *((name, "<f8") for name in real.split()), *arrays])


def _arrays(names: str, kind: str, size: int) -> list[tuple[str, str, int]]:
    return [(name, kind, size) for name in names.split()]


SCALE = _record(
    "rows blocks quiet out",
    "",
    *_arrays("newest waiting mean most peak last_peak", "<f4", SIDES),
    ("inverse", "<f8", VIEWS),
)
_PATTERN = _record(
    "born moved hint hint_at",
    "rows level noise lowest highest",
    *_arrays("visits counts", "<i8", 3),
    *_arrays("offsets totals errors compared weights", "<f8", 3),
    ("slots", "<f4", sum(SLOTS)),
)
_MEANS = _record(
    "place restarts",
    "fast slow last second third centre change roughness disagreement step drift fast_far slow_far",
    ("partners", "<f4", PARTNERS),
)
_FAULT = _record(
    "rows began ended is_absence verdict is_shifted back out_since calm",
    "height onset swing recent shift reach life share kept_share lasting",
    *_arrays("kept_mean kept_most", "<f4", SIDES),
)
_EPISODE = _record(
    "rows began last calm relapses repeats told_at cause is_accepted",
    "side low high floor ceiling reach level recent rough told peak value total",
)
_SCHEDULE = _record(
    "size due",
    "",
    *_arrays("start length period lap missed", "<i8", JOBS),
    *_arrays("credit punctual state verdict", "i1", JOBS),
    *_arrays("height onset", "<f8", JOBS),
)

_INPUT = _record("is_counter counted_at doubted is_apart", "count spread")
SERIES = np.dtype(
    [
        ("input", _INPUT),
        ("means", _MEANS),
        ("scale", SCALE),
        ("drift_scale", SCALE),
        ("fault", _FAULT),
        ("episode", _EPISODE),
        ("pattern", _PATTERN),
        ("schedule", _SCHEDULE),
    ]
)

VERSION_2 = SeriesAlgorithm(
    version=2,
    module="cppcoad.series.v2.judging",
    constants=Constants(),
    warm_up=WARM_BLOCKS * Constants().block,
    sorts_batches=True,
    follows_faults=True,
    of_entity={
        "scales": SCALE,
        "ticks": _record("number places", "strongest total votes", ("latest", "<f4", PARTNERS)),
    },
    of_track={
        "last_times": np.dtype("<i8"),
        "clocks": _record("previous stray strays step gap streak was_even tick", ""),
    },
    of_series={"series": SERIES},
)
