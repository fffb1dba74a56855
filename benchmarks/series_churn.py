"""A stream in which every batch brings 2,500 entities that never come again, beside 20 stable hosts.

A batch is an hour: four rows of each entity, with three features. In each of the 100 batches, one host has a fault. The
settings are those of `init`. The pasts' bytes after the last batch stand against those after half of the batches, and
so do the seconds for ten batches. Decisions are kept as in any stream, until they are archived.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.kpis import ENTITY, kpis, trained, written
from benchmarks.line import Line
from benchmarks.project import Project, scratch_with_prefect
from benchmarks.timing import seconds
from tasks.ledger.entities.incidents import newest_incidents
from tasks.ledger.ledger import Ledger

_HOSTS, _PODS, _BATCHES, _STEPS, _HISTORY_STEPS, _FEATURES = 20, 2500, 100, 4, 14 * 96, 3


def lines(scale: float) -> Iterator[Line]:
    pods, faults, sizes, times = int(_PODS * scale), [], [], []
    with scratch_with_prefect() as folder:
        project = trained(folder / "churn", kpis(_HOSTS, range(_HISTORY_STEPS), _FEATURES))
        for number in range(_BATCHES):
            steps = range(_HISTORY_STEPS + number * _STEPS, _HISTORY_STEPS + (number + 1) * _STEPS)
            hosts, brief = kpis(_HOSTS, steps, _FEATURES), kpis(pods, steps, _FEATURES)
            faults.append((f"cell-{number % _HOSTS:07}", steps.start))
            hosts.loc[number % _HOSTS, f"kpi_{number % _FEATURES}"] += 200
            rows = pd.concat([hosts, brief.assign(**{ENTITY: f"pod-{number}-" + brief[ENTITY]})])
            times.append(seconds(partial(project.run, "detect", written(rows, folder / "batch.parquet"))))
            sizes.append(_bytes_of_pasts(project))
        with Ledger(project.settings).reading() as view:
            incidents, entities = newest_incidents(view, None), view.state.entities
    starts = {(each["entity"], each["start"]) for each in incidents}
    caught = sum((host, kpis(1, range(step, step + 1))["time"][0].value // 1000) in starts for host, step in faults)
    half, note = _BATCHES // 2, f"{entities:,} entities are left of {_HOSTS + _BATCHES * pods:,}"
    yield Line("the pasts, at the end against half way", sizes[-1] / 1e6, sizes[half] / 1e6, 1.1, "MB", note=note)
    yield Line("ten batches, likewise", float(np.sum(times[-10:])), float(np.sum(times[half - 10 : half])), 1.5)
    note = f"{len(incidents) - caught:,} other incidents"
    yield Line("the hosts' faults, against those caught", len(faults), max(caught, 1), 1, "faults", note=note)


def _bytes_of_pasts(project: Project) -> int:
    with Ledger(project.settings).engine.connect() as connection:
        return int(connection.exec_driver_sql("SELECT sum(length(past)) FROM pasts").scalar_one())
