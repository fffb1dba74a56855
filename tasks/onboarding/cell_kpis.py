"""Generated KPIs of radio cells, every quarter of an hour, with daily and weekly patterns, and faults of each kind."""

import numpy as np
import pandas as pd

CELLS, ROWS_A_DAY, DAYS, FAULTY_DAYS = 12, 96, 32, 4


def generate(end: pd.Timestamp, seed: int = 0) -> pd.DataFrame:
    """The rows of the days before midnight `end`, in time order. Its date changes no value."""
    rng, steps = np.random.default_rng(seed), DAYS * ROWS_A_DAY
    day, hour = np.arange(steps)[:, None] // ROWS_A_DAY, np.arange(steps)[:, None] % ROWS_A_DAY / 4
    busy = (1 + np.cos((hour - rng.uniform(13, 19, CELLS)) * np.pi / 12)) / 2
    load = (0.15 + 0.85 * busy) * np.where(day % 7 >= 5, rng.uniform(0.6, 0.9, CELLS), 1.0)

    def noisy(mean: np.ndarray, spread: float) -> np.ndarray:
        return np.maximum(0, mean + rng.normal(0, spread, (steps, CELLS)))

    kpis = {
        "users": noisy(load * rng.uniform(150, 300, CELLS), 6),
        "prb_load": noisy(8 + 65 * load, 2),
        "throughput": noisy(rng.uniform(55, 70, CELLS) - 30 * load, 2),
        "drop_rate": noisy(0.5 + 0.2 * load, 0.08),
    }
    fault = np.zeros((steps, CELLS), dtype=int)

    def during(cell: int | slice, on_day: int, at: float, hours: float) -> tuple[slice, int | slice]:
        start = (DAYS - FAULTY_DAYS + on_day) * ROWS_A_DAY + int(4 * at)
        fault[where := (slice(start, start + int(4 * hours)), cell)] = 1
        return where

    kpis["drop_rate"][during(2, 0, 10, 1)] += 2.5
    # A load that would be ordinary by day.
    kpis["prb_load"][during(6, 1, 2, 3)] += 35
    # An antenna is tilted, and stays so.
    kpis["throughput"][during(9, 2, 9, 48)] -= 18
    asleep = during(4, 3, 15, 2)
    kpis["users"][asleep], kpis["prb_load"][asleep] = 0, 3
    # The backhaul that all cells share fails.
    kpis["drop_rate"][during(slice(None), 1, 18, 2)] += 4
    # A cell loses its power, and sends nothing more.
    is_sent = np.ones((steps, CELLS), dtype=bool)
    is_sent[during(11, 3, 6, 18)] = False
    return pd.DataFrame(
        {
            "time": pd.date_range(end=end, periods=steps + 1, freq="15min")[:-1].repeat(CELLS),
            "cell": np.tile([f"cell-{number:02}" for number in range(1, CELLS + 1)], steps),
            **{name: values.ravel().round(0 if name == "users" else 2) for name, values in kpis.items()},
            "fault": fault.ravel(),
        }
    )[is_sent.ravel()]
