"""A small project for tests: generated rows, settings, and ways to drive it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from configs.loading import load_settings

CONTEXTS = ["tcp", "udp"]
SETTINGS = """\
data:
  history: history
  id: id
  label: attack
  context: protocol
  features: {load: number, delay: number, errors: number, secure: boolean, port: category}
model:
  score: forest
  params: {trees: 10}
sources:
  stream: {inbox: inbox, settle_seconds: 0}
"""


def sample_rows(count, seed, anomaly_rate=0.1, shift=0.0):
    """Anomalies have a high `load` and `delay`; `errors` goes missing at random. Ids differ between seeds."""
    rng = np.random.default_rng(seed)
    attack, protocol = rng.random(count) < anomaly_rate, rng.choice(CONTEXTS, count)
    return pd.DataFrame(
        {
            "id": [f"{seed}-{row}" for row in range(count)],
            "protocol": protocol,
            "load": rng.normal(size=count) + (protocol == "udp") + 4 * attack + shift,
            "delay": rng.normal(size=count) + 4 * attack + shift,
            "errors": np.where(rng.random(count) < 0.05, np.nan, rng.poisson(2, count)),
            "secure": rng.choice(["yes", "no"], count),
            "port": rng.choice(["web", "mail", "other"], count),
            "attack": attack.astype(int),
        }
    )


def series_rows(steps, entities=("a",), seed=0, features=("cpu", "load"), swing=10, every="15min", start="2026-01-05"):
    """In time order. Each feature swings about 50 once a day, with its peak at noon, and has noise of spread 1."""
    times = pd.date_range(start, periods=steps, freq=every).repeat(len(entities))
    daily = 50 - swing * np.cos(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)
    noise = np.random.default_rng(seed).normal(size=(len(features), len(times)))
    values = {name: (daily + each).round(3) for name, each in zip(features, noise, strict=True)}
    return pd.DataFrame({"time": times, "host": np.tile(entities, steps), **values})


@dataclass
class Project:
    """A folder with settings. `overrides` are added to every command and call."""

    folder: Path
    command: object
    overrides: tuple = ()

    def with_settings(self, *overrides):
        return Project(self.folder, self.command, (*self.overrides, *overrides))

    def copy(self, folder):
        return Project(shutil.copytree(self.folder, folder), self.command, self.overrides)

    def run(self, *arguments):
        """A command, through the real command line and Prefect."""
        return self.command(*(f"--set={override}" for override in self.overrides), *arguments, cwd=self.folder)

    def write(self, name, rows):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.to_csv(path, index=False)
        return path

    @property
    def settings(self):
        return load_settings(self.folder / "cppcoad.yaml", self.overrides)

    @property
    def ledger(self):
        from tasks.ledger.ledger import Ledger

        return Ledger(self.settings)

    def decide(self, *batches):
        """What the detection flow does, without an orchestrator. A batch is a path or a frame; none: the source."""
        from tasks.stream.detection.backlog import Backlog
        from tasks.stream.detection.processor import BatchProcessor

        settings, ledger = self.settings, self.ledger
        paths = [batch if isinstance(batch, Path) else self._as_file(batch) for batch in batches]
        backlog, processor = Backlog(settings, ledger, paths), BatchProcessor(settings, ledger)
        with ledger.locked():
            return [processor.process(batch) for batch in iter(backlog.fetch, None)]

    def decisions(self):
        from tasks.ledger.decisions.reading import PUBLIC, read_decisions

        with self.ledger.reading() as view:
            pieces = list(read_decisions(view, [*PUBLIC, "pool_start"]))
        return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()

    def archive(self, *overrides):
        """All that has been decided, unless the settings give an age."""
        from tasks.stream.audit.archiving import archive_stream

        settings = Project(self.folder, self.command, ("archive.after=0s", *self.overrides, *overrides)).settings
        return archive_stream(settings, self.ledger)

    def _as_file(self, rows):
        return self.write(f"batches/{len(list(self.folder.glob('batches/*'))) + 1}.csv", rows)


def history_of(settings):
    from tasks.base.inputs import Inputs
    from tasks.models.history.reading import read_history

    return read_history(settings, Inputs.of_settings(settings))


def nominal_rows(context, count, start):
    """A calibration source. The same request gives the same rows."""
    rows = sample_rows(4 * count + 50, seed=1_000_000 + 2 * start + (context == "udp"), anomaly_rate=0)
    return (rows if context is None else rows[rows["protocol"] == context]).head(count)


def tamper(project, *statements):
    """Run SQL on the ledger as someone with full rights would, with its guards off."""
    engine = project.ledger.engine
    with engine.begin() as connection:
        if engine.dialect.name == "postgresql":
            connection.exec_driver_sql("SET session_replication_role = replica")
        else:
            for (name,) in connection.exec_driver_sql("SELECT name FROM sqlite_master WHERE type = 'trigger'").all():
                connection.exec_driver_sql(f"DROP TRIGGER {name}")
        for statement in statements:
            connection.exec_driver_sql(statement)
