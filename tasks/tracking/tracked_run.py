"""The MLflow run of a flow run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from configs.settings import Settings
from tasks.tracking.errors import reaching_mlflow
from tasks.tracking.tracker import Run, Tracker


@dataclass(frozen=True)
class TrackedRun:
    tracker: Tracker
    run: Run

    @classmethod
    def start(cls, settings: Settings, name: str, kind: str, tags: Mapping[str, str]) -> "TrackedRun":
        tracker = Tracker(settings)
        with reaching_mlflow():
            return cls(tracker, tracker.start(name, kind, tags=tags))

    @contextmanager
    def child(self, name: str, kind: str) -> Iterator["TrackedRun"]:
        with self.tracker.run(name, kind, self.run.id) as run:
            yield TrackedRun(self.tracker, run)

    @contextmanager
    def writing(self) -> Iterator[Run]:
        """Inside this block, a failure of MLflow is a `TrackingError`, which tasks retry."""
        with reaching_mlflow():
            yield self.run
