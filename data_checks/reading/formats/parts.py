"""One table in several files: an archive, or a folder as Spark and Hive write it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import Self
from urllib.parse import unquote

import pyarrow as pa

from cppcoad.errors import InputError
from cppcoad.names import tidy
from data_checks.reading.formats.source import Batch, Source, match_columns, new_columns
from data_checks.reading.values.cells import listing

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Part:
    name: str
    source: Source
    partition: dict[str, str | None]
    """The columns that its folders stand for, as in `site=north/`."""

    @classmethod
    def of(cls, name: PurePath, source: Source) -> Self:
        pairs = (map(unquote, folder.split("=", 1)) for folder in name.parent.parts if "=" in folder)
        return cls(str(name), source, {tidy(key): None if value == _NO_VALUE else value for key, value in pairs})


class PartedTable(Source):
    def __init__(self, name: str, parts: Sequence[Part]) -> None:
        self.name, self._parts, self.names = name, parts, []
        sources = [part.source for part in parts]
        self.has_header = all(source.has_header for source in sources)
        self.from_records = all(source.from_records for source in sources)
        self.comma_decimal_is_likely = any(source.comma_decimal_is_likely for source in sources)
        self.unnamed_index, self.categories = sources[0].unnamed_index, sources[0].categories
        for part in parts:
            self._require_same_table(part)
            self.names += new_columns(self.names, part.source.names)
        for part in [] if self.from_records else parts:
            if absent := new_columns([*part.source.names, *part.partition], self.names):
                self.note(f"{part.source.name} lacks {listing(absent)}, which other parts have. It counts as missing.")
                break
        for part in parts:
            self.names += new_columns(self.names, list(part.partition))

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        for part in (part for part in self._parts if part.source.names):
            inner, values = match_columns(self.names, part.source.names), list(part.partition.values())
            constants = {at: values[own] for at, own in match_columns(self.names, list(part.partition)).items()}
            for batch in part.source.batches(sorted(inner[at] for at in positions if at in inner) or [0]):
                columns = {
                    at: batch.columns[inner[at]]
                    if at in inner
                    else pa.repeat(pa.scalar(constants.get(at), pa.string()), batch.size)
                    for at in positions
                }
                yield Batch(batch.size, columns, partial(_place, part, batch))
            # Parts are written alike, so what one has to say stands for all.
            self.note(*next((each.source.notices for each in self._parts if each.source.notices), ()))

    def _require_same_table(self, part: Part) -> None:
        first, own = self._parts[0], part.source.names
        shared = len(match_columns(first.source.names, own))
        fewest = 0 if self.from_records else min(len(first.source.names), len(own)) / 2
        if shared <= fewest and own and first.source.names:
            raise InputError(
                f"{self.name} holds different tables: {first.name} has {listing(first.source.names, 4)}, and "
                f"{part.name} has {listing(own, 4)}. Keep the files of one table by themselves, or name one file."
            )


def _place(part: Part, batch: Batch, position: int) -> str:
    return f"{part.name}, {batch.place(position)}" if batch.place else part.name
