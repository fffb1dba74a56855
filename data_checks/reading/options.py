"""What a caller says about a file: how it is written, and which columns to take."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cppcoad.errors import InputError
from cppcoad.names import Kind


@dataclass(frozen=True)
class ReadOptions:
    """How a file is written. Whatever is `None` is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    header: bool | None = None
    columns: tuple[str, ...] = ()
    missing_values: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`data.decimal` must be '.' or ','; got {self.decimal!r}.")


DETECT = ReadOptions()


@dataclass(frozen=True)
class Layout:
    """Which columns to read, and as what.

    `normal` lists the label values that mean nominal; without it, labels must be flags, with 1 for
    an anomaly. `optional` says which of "id", "time", "entity" and "label" a file may lack. The entity and the metric
    are read as text, into the frame. `sparse` names the columns that some rows lack as a matter of course: where the
    rows are records and none has one of them, its values are simply missing.

    A `tolerant` reading takes unreadable cells as missing, and lists them in `Table.unread`. It does the same with
    absent features where the rows are records, which leave out what has no value: in JSON Lines, or if
    `from_records` says so. A header that lacks a feature is refused, as is a bad id.
    """

    features: Mapping[str, Kind]
    context: str | None = None
    context_is_number: bool = False
    id: str | None = None
    time: str | None = None
    label: str | None = None
    normal: tuple[str, ...] = ()
    entity: str | None = None
    metric: str | None = None
    optional: frozenset[str] = frozenset()
    sparse: frozenset[str] = frozenset()
    tolerant: bool = False
    from_records: bool = False

    def roles(self) -> list[tuple[str, str]]:
        """Each column that is named, after the name of the setting that names it."""
        single = {"context": self.context, "id": self.id, "time": self.time, "label": self.label}
        single |= {"entity": self.entity, "metric": self.metric}
        named = [(role, name) for role, name in single.items() if name is not None]
        return [("features", name) for name in self.features] + named
