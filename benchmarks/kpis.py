"""Generated series: many entities' KPIs, every quarter of an hour, with a daily pattern and a few faults."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.project import Project

TIME, ENTITY = "time", "cell"
_START, _STEP = pd.Timestamp("2000-01-03"), pd.Timedelta("15min")
_STEPS_A_DAY = 96


def kpis(
    entities: int, steps: range, features: int = 10, fault_rate: float = 0.0, fault_size: float = 1000
) -> pd.DataFrame:
    """A row for each entity and step, in time order. A fault lifts the first feature of one row."""
    rng, shape = np.random.default_rng(steps.start), (len(steps), entities)
    phase = np.array(steps)[:, None] / _STEPS_A_DAY + np.arange(entities) / 7
    pattern = 100 + 10 * (np.arange(entities) % 10) + 20 * np.sin(2 * np.pi * phase)
    values = [(pattern + rng.normal(0, 3, shape)).ravel() for _ in range(features)]
    values[0] += fault_size * (rng.random(len(values[0])) < fault_rate)
    names = pd.array([f"cell-{number:07}" for number in range(entities)], dtype="str")
    return pd.DataFrame(
        {
            TIME: pd.date_range(_START + steps.start * _STEP, periods=len(steps), freq=_STEP).repeat(entities),
            ENTITY: names.take(np.tile(np.arange(entities), len(steps))),
            **{f"kpi_{number}": column for number, column in enumerate(values)},
        }
    )


def written(rows: pd.DataFrame, file: Path) -> Path:
    file.parent.mkdir(exist_ok=True)
    rows.to_parquet(file, row_group_size=100_000)
    return file


def init_arguments(history: Path, series: bool = True) -> list[str]:
    return ["init", str(history), f"--time={TIME}", f"--entity={ENTITY}", f"--set=series.enabled={str(series).lower()}"]


def trained(folder: Path, history: pd.DataFrame, series: bool = True) -> Project:
    project = Project(folder)
    project.run(*init_arguments(written(history, folder / "history.parquet"), series))
    project.run("train")
    return project
