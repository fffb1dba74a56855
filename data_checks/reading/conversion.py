"""From a source's raw batches to tables."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cppcoad.errors import InputError
from cppcoad.names import fold
from data_checks.reading.columns import find_columns, namesakes, require_equal
from data_checks.reading.formats.source import Batch, Source
from data_checks.reading.options import Layout, ReadOptions
from data_checks.reading.table import Table, Unread
from data_checks.reading.values.cells import COLUMN, CellError, Survey, as_text, listing, read_tolerantly
from data_checks.reading.values.labels import LabelReader
from data_checks.reading.values.missing import NO_CATEGORY, NO_CONTEXT, ListedValues
from data_checks.reading.values.numbers import NumberReader
from data_checks.reading.values.quantities import QuantityReader, without_units
from data_checks.reading.values.times import TimeReader
from data_checks.reading.values.words import read_flags, read_ids, read_words

CellReader = Callable[[pa.Array], Any]


class Conversion:
    """One reading of one source. What is settled on the way, such as the decimal mark, holds throughout."""

    def __init__(self, source: Source, layout: Layout, options: ReadOptions) -> None:
        self._source, self._layout = source, layout
        self._positions, self._refusal = _find_columns(source, layout)
        self._namesakes = {name: found for name, found in namesakes(source, self._positions).items() if len(found) > 1}
        lacking = [name for name in (*layout.features, layout.context) if name and name not in self._positions]
        self._lacking = set(lacking)
        self._absent = tuple(dict.fromkeys(name for name in lacking if name not in layout.sparse))

        kinds: dict[str, str] = dict(layout.features)
        if layout.context is not None:
            context = layout.context
            if context not in kinds:
                context = next(
                    (
                        name
                        for name in kinds
                        if fold(name) == fold(context) and self._positions.get(name) == self._positions.get(context)
                    ),
                    context,
                )
            if layout.context_is_number:
                kinds[context] = "number"
            elif kinds.get(context, "category") == "category":
                kinds[context] = "context"

        keys = [name for name in (layout.entity, layout.metric) if name in self._positions and name is not None]
        kinds |= {name: "context" for name in keys if name not in kinds}

        numeric = [name for name, kind in kinds.items() if kind == "number"]
        given_units = {fold(name): unit for name, unit in options.units.items()}
        units = {name: given_units[fold(name)] for name in numeric if given_units and fold(name) in given_units}
        # In text, a word such as "offline" is a category like any other.
        quantities = [layout.time, *(name for name, kind in kinds.items() if kind in ("number", "boolean"))]
        self._blanks = dict.fromkeys(quantities, ListedValues(options.missing_values))
        normal = set(map(fold, layout.normal))
        self._blanks[layout.label] = ListedValues(each for each in options.missing_values if fold(each) not in normal)

        def numbers_in(*names: str | None) -> NumberReader:
            survey = self._survey(*names)
            amounts = (lambda: map(without_units, survey())) if units else survey
            return NumberReader(options.decimal, amounts, source.comma_decimal_is_likely)

        numbers = numbers_in(*numeric)
        readers: dict[str, CellReader] = {
            "number": numbers,
            "boolean": read_flags,
            "category": partial(read_words, missing=NO_CATEGORY),
            "context": partial(read_words, missing=NO_CONTEXT),
        }
        self._readers = {name: readers[kind] for name, kind in kinds.items()}
        self._readers |= {name: QuantityReader(unit, numbers) for name, unit in units.items()}
        self._labels = LabelReader(layout.normal, self._survey(layout.label))
        self.times = TimeReader(options.day_first, numbers_in(layout.time, *numeric), self._survey(layout.time))

    def tables(self, allow_empty: bool = False) -> Iterator[Table]:
        done = 0
        if self._source.names:
            wanted = set(self._positions.values()).union(*self._namesakes.values())
            for batch in self._source.batches(sorted(wanted) or [0]):
                for name, positions in self._namesakes.items():
                    require_equal(self._source, name, positions, batch)
                yield self._table(batch, done)
                done += batch.size
        if not done and not allow_empty:
            raise no_rows(self._source)
        if doubtful := sorted(self._labels.doubtful):
            self._source.note(
                f"In {self._source.name}, the label {listing(doubtful)} counts as an anomaly. "
                "If it means that nobody knows, list it in `data.missing_values`."
            )

    def _survey(self, *names: str | None) -> Survey:
        blanks = {self._positions[name]: self._blanks[name] for name in names if name in self._positions}
        return lambda: (
            blanks[at](cells) for batch in self._source.batches(sorted(blanks)) for at, cells in batch.columns.items()
        )

    def _table(self, batch: Batch, rows_before: int) -> Table:
        unreadable: dict[str, pd.Series] = {}

        def refusal(name: str, error: CellError) -> str:
            place = f" ({batch.place(error.position)})" if batch.place else ""
            row = rows_before + error.position + 1
            return f"{self._source.name}, row {row}{place}, column '{name}': {error.problem.replace(COLUMN, name)}"

        def read(name: str | None, reader: CellReader, tolerant: bool = self._layout.tolerant) -> Any:
            if name in self._lacking:
                return reader(pa.nulls(batch.size, pa.string()))
            if name is None or name not in self._positions:
                return None
            cells = batch.columns[self._positions[name]]
            if name in self._blanks and reader is not read_ids:
                cells = self._blanks[name](cells)
            try:
                values, errors = read_tolerantly(reader, cells) if tolerant else (reader(cells), [])
            except CellError as error:
                raise InputError(refusal(name, error)) from None
            if errors:
                self._refusal = self._refusal or refusal(name, errors[0])
                bad = np.any([error.bad for error in errors], axis=0)
                unreadable.setdefault(name, pd.Series(as_text(cells), dtype="str").where(bad))
            return values

        layout, index = self._layout, pd.RangeIndex(batch.size)
        frame = pd.DataFrame({name: read(name, reader) for name, reader in self._readers.items()}, index=index)
        ids = read(layout.id, read_ids, tolerant=False)
        times, labels = read(layout.time, self.times), read(layout.label, self._labels)
        if not (unreadable or self._absent):
            return Table(frame, ids, times, labels)
        return Table(frame, ids, times, labels, Unread(pd.DataFrame(unreadable, index), self._absent, self._refusal))


def _find_columns(source: Source, layout: Layout) -> tuple[dict[str, int], str]:
    """The columns' positions; and if absent features were tolerated, what a strict reading says of them."""
    of_records = source.from_records or layout.from_records
    sparse = layout.sparse if of_records else ()
    try:
        found = find_columns(source, layout.roles(), layout.optional, sparse)
        # Records that have none of the features are another kind of file.
        return found if found.keys() & layout.features else find_columns(source, layout.roles(), layout.optional), ""
    except InputError as error:
        if layout.tolerant and of_records:
            spared = {"features", "context"} if layout.context in layout.features else {"features"}
            with suppress(InputError):
                return find_columns(source, layout.roles(), layout.optional | spared, sparse), str(error)
        raise


def no_rows(source: Source) -> InputError:
    return InputError(f"{source.name} has a header but no rows. Give a file with at least one row.")
