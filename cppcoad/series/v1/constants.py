"""The constants of version 1, and the record types in which its pasts are stored."""

from typing import NamedTuple

import numpy as np

from cppcoad.series.algorithm import SeriesAlgorithm


class Constants(NamedTuple):
    # Views.
    day_rate: float = 0.25
    week_rate: float = 0.4
    level_span: int = 32
    residual_span: int = 8
    slow_rows: int = 256
    error_rows: int = 500
    least_errors: int = 24
    least_day_error: float = 0.01
    offset_rows: int = 96  # Slots are relative to an offset that follows these, so that a shift outdates none.
    most_step: float = 0.6  # A slot learns at most this share of the usual error at once, so incidents leave no echo.
    most_reach: float = 8.0
    reach_decay: float = 1 - 1 / 2000
    band: float = 2.5  # Mean absolute errors to either side, which hold 95% of normal noise.
    pattern_gain: float = 0.8
    weekly_gain: float = 0.5
    # Pools.
    warm_up: int = 64
    mean_warm_up: int = 128
    mean_rows: float = 8.0  # A mean changes slowly, so this many of its rows tell as much as one value.
    first_block: int = 32
    full_block: int = 512
    least_blocks: int = 4  # Fewer cannot tell a rare extreme from a usual one.
    delay: int = 16  # A row waits for one to two times this many more, so that a slow change cannot move its own fence.
    # Fences.
    lone_excess: float = 0.5  # One block's extreme widens the range by at most this share, so it hides no repeat.
    far_ranges: float = 6.0  # A brief excursion past this many of a usual block's ranges
    far_share: float = 0.1  # moves the pool's edge only this share of the way.
    settled_rows: int = 3000  # A smaller pool has seen less of the tail, and its fence stands further out.
    centre_rows: int = 1000
    least_side: float = 0.1
    least_span: float = 0.01  # Of the level's range, so that the trace of a spike in the pattern does not alarm.
    same_value: float = 1e-7  # Of the level's size, so that rounding does not alarm.
    light_tail: float = 0.5
    heavy_tail: float = 0.5
    tail_slope: float = 0.25
    normal_reach: float = 3.0
    shift_rows: int = 8
    level_rest: float = 7 * 86_400e6
    # An entity's bar.
    bar_rank: int = 3
    bar_ceiling: float = 0.2
    first_bar_block: int = 64
    bar_warm_up: int = 256


def _floats(names: str) -> list[tuple[str, str]]:
    return [(name, "<f8") for name in names.split()]


_CYCLE = [("visit", "<i8"), *_floats("total rows error errors offset")]
_TREND = [("start", "<i8"), *_floats("rows mean slow_mean slow_error reach least most residual_mean is_weekly")]
_RANGES = _floats("newest_high newest_low waiting_high waiting_low block_high block_low")
_BLOCKS = [("highs", "<f8", 12), ("lows", "<f8", 12)]
_POOL = np.dtype([*_floats("rows newest_rows block_rows block_size blocks"), *_RANGES, *_BLOCKS])

VERSION_1 = SeriesAlgorithm(
    version=1,
    module="cppcoad.series.v1.judging",
    constants=Constants(),
    warm_up=Constants().warm_up,
    of_entity={"peaks": _POOL, "bars": np.dtype(_floats("rows height"))},
    of_track={"last_times": np.dtype("<i8")},
    of_series={
        "trends": np.dtype(_TREND),
        "days": np.dtype([*_CYCLE, ("slots", "<f8", 48)]),
        "weeks": np.dtype([*_CYCLE, ("slots", "<f8", 168)]),
        "shifts": np.dtype(_floats("rows time")),
        "fences": (np.dtype(_floats("centre spread high low far_high far_low above below rise fall")), 4),
        "pools": (_POOL, 4),
    },
)
