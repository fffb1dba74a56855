"""What every format offers to the reader."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from cppcoad.names import fold

BATCH_CELLS = 500_000  # for formats whose cells pass through Python objects


@dataclass(frozen=True)
class Batch:
    """Some rows of the wanted columns. `place` says where the user finds a row, such as "line 12"."""

    size: int
    columns: dict[int, pa.Array]
    place: Callable[[int], str] | None = None


class Source(ABC):
    """A table that can be read any number of times, in batches that depend on nothing but the table."""

    name: str
    names: list[str]
    has_header = True
    from_records = False
    """Whether the columns are whichever keys the rows have, so that one without any value is absent."""
    comma_decimal_is_likely = False
    unnamed_index: frozenset[str] = frozenset()
    """The columns that hold a pandas index which had no name."""
    categories: frozenset[str] = frozenset()
    """The columns that the file itself declares to be categories."""
    notices: tuple[str, ...] = ()
    """What was guessed or skipped. Reading the rows may add to them."""

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """The columns at these positions, without blank rows."""

    def survey(self, positions: Sequence[int]) -> Iterator[pa.Array]:
        for batch in self.batches(positions):
            yield from batch.columns.values()

    def note(self, *notices: str) -> None:
        self.notices = tuple(dict.fromkeys((*self.notices, *notices)))


def places(noun: str, numbers: Sequence[int]) -> Callable[[int], str]:
    return lambda position: f"{noun} {numbers[position]}"


def match_columns(names: Sequence[str], own: Sequence[str]) -> dict[int, int]:
    """For each position in `names`, that of the same column in `own`, if it has it."""
    if names == own:
        return {at: at for at in range(len(names))}
    positions = {key: at for at, key in enumerate(_keys(own))}
    return {at: positions[key] for at, key in enumerate(_keys(names)) if key in positions}


def new_columns(names: Sequence[str], own: Sequence[str]) -> list[str]:
    known = match_columns(own, names)
    return [name for at, name in enumerate(own) if at not in known]


def _keys(names: Sequence[str]) -> Iterator[tuple[str, int]]:
    """Of columns that share a name, the second of one table is the second of another."""
    seen = Counter[str]()
    for name in map(fold, names):
        seen[name] += 1
        yield name, seen[name]
