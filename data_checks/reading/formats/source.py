"""What every format offers to the reader."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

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
    guesses: tuple[str, ...] = ()

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """The columns at these positions, without blank rows."""

    def survey(self, positions: Sequence[int]) -> Iterator[pa.Array]:
        for batch in self.batches(positions):
            yield from batch.columns.values()


def places(noun: str, numbers: Sequence[int]) -> Callable[[int], str]:
    return lambda position: f"{noun} {numbers[position]}"
