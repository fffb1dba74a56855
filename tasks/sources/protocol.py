"""What every kind of source does: fetch from a cursor, and acknowledge after the commit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from configs.settings import Settings, SourceSettings
from tasks.base.errors import ServiceError
from tasks.base.files import file_digest

if TYPE_CHECKING:
    import pandas as pd

SourceRole = Literal["stream", "nominal"]


class SourceError(ServiceError):
    """A source cannot be reached. Its rows wait there."""


class SourceMissingError(SourceError):
    """The place that the settings name is not there."""


@dataclass(frozen=True)
class Request:
    """`count` is how many rows are wanted. A source that cannot choose, such as a folder, may give more."""

    count: int
    context: str | None = None
    """For a source that fills on demand: the context whose rows are wanted, or None for all."""
    received: int = 0
    """For the same: how many such rows the pool has had."""


@dataclass(frozen=True)
class FileDelivery:
    """A file, or a folder of parts. The ledger knows it by its digest, so one that is delivered twice counts once."""

    path: Path
    digest: str

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(path, file_digest(path))


@dataclass(frozen=True)
class RowsDelivery:
    """At least one row. `cursor` is the JSON value from which the next fetch goes on."""

    frame: "pd.DataFrame"
    cursor: Any = None


Delivery = FileDelivery | RowsDelivery


class Source(ABC):
    """One instance serves one run. Import pandas only once there are rows, since most runs find none."""

    fills_on_demand: ClassVar[bool] = False
    """Whether, as a nominal source, it gives rows of the context asked for, for as long as it is asked."""

    def __init__(self, settings: Settings, role: SourceRole) -> None:
        self.settings, self.role = settings, role
        self.config: SourceSettings = getattr(settings.sources, role)
        self.cursor_key = f"{role}.{self.config.kind}"
        self.setting = f"sources.{self.cursor_key}"
        self.location: str = getattr(self.config, str(self.config.kind))
        """The value of the setting that chose this kind."""

    @property
    def has_cursor(self) -> bool:
        """Whether it gives the same rows again from the same cursor. The cursor is then committed with them."""
        return False

    def describe(self) -> dict[str, str]:
        """For MLflow's record of the stream's dataset, so with no secret. A folder or file goes under `uri`."""
        return {"kind": str(self.config.kind)}

    def arrivals(self) -> list[float] | None:
        """When each delivery that waits came, in seconds since 1970; None if the source cannot tell cheaply.

        Raises:
            SourceMissingError: The source is not there.
        """
        return None

    def wait_until_ready(self) -> None:
        """Called before a stream's first fetch, while the stream is not yet locked."""
        return

    @abstractmethod
    def fetch(self, cursor: Any, request: Request) -> Delivery | None:
        """What follows `cursor`, which is None at first; or None if there is nothing more in this run.

        Raises:
            SourceError: The source cannot be reached. Nothing was consumed, so the call may be repeated.
        """

    def acknowledge(self, delivery: Delivery) -> None:
        """The delivery is safely stored. After a crash before this call, it may be fetched again."""
        return

    def reject(self, delivery: Delivery, reason: str) -> None:
        """In place of `acknowledge`: the delivery is on record as unreadable, and must not come again."""
        self.acknowledge(delivery)

    def rejected_path(self, delivery: FileDelivery) -> str:
        """Where a file of nominal rows is to be found after `reject`."""
        return str(delivery.path)

    def set_up(self) -> None:
        """Create what a new project needs before it can receive rows."""
        return
