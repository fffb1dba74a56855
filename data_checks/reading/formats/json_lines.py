"""JSON Lines: one object on each line. The keys of nested objects are joined with dots."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from cppcoad.errors import InputError
from cppcoad.names import fold, tidy
from data_checks.limits import check_width
from data_checks.reading.formats.files import File, open_text, read_line
from data_checks.reading.formats.source import BATCH_CELLS, Batch, Source, places
from data_checks.reading.values.cells import from_values


class JsonLinesFile(Source):
    from_records = True

    def __init__(self, file: File, encoding: str) -> None:
        self.name, self._file, self._encoding = str(file), file, encoding
        self.names = []
        self._positions: dict[str, int] = {}
        # A key may first appear on any line.
        for _, record in self._records():
            if not record.keys() <= self._positions.keys():
                self._add_keys(list(record))

    def _add_keys(self, keys: list[str]) -> None:
        """Another spelling of a known key is the same column, unless one record has both."""
        check_width(self.name, len(keys))
        known = {fold(name): at for at, name in enumerate(self.names)}
        taken = {self._positions[key] for key in keys if key in self._positions}
        for key in keys:
            if key not in self._positions:
                at = known.get(fold(key))
                if at is None or at in taken:
                    at = len(self.names)
                    self.names.append(tidy(key))
                self._positions[key] = at
                taken.add(at)
        check_width(self.name, len(self.names))

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        keys: dict[int, list[str]] = {at: [] for at in positions}
        for key, at in self._positions.items():
            if at in keys:
                keys[at].append(key)
        records = self._records()
        while part := list(islice(records, BATCH_CELLS // len(self.names))):
            lines, rows = zip(*part, strict=True)
            try:
                columns = {at: from_values(_column(rows, keys[at])) for at in positions}
            except UnicodeError as error:
                raise InputError(
                    f"{self.name}, lines {lines[0]} to {lines[-1]}: a \\u escape is half of a character. "
                    "Export the file again."
                ) from error
            yield Batch(len(rows), columns, places("line", lines))

    def _records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        decode = json.JSONDecoder(object_pairs_hook=_flat_object).decode
        with open_text(self._file, self._encoding) as text:
            for number, line in enumerate(iter(lambda: read_line(text, self._file), ""), start=1):
                if not (line := line.strip().strip("\ufeff\x1a")):
                    continue
                try:
                    record = decode(line)
                    if not isinstance(record, dict):
                        raise ValueError("it is another kind of value")
                except (ValueError, RecursionError) as error:
                    raise InputError(
                        f"{self.name}, line {number}: not a JSON object that can be read "
                        f"({getattr(error, 'msg', error)}). JSON Lines has one whole object on each line. "
                        "If the file is cut off, export it again."
                    ) from error
                if record:
                    yield number, record


def _flat_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key '{max(keys, key=keys.count)}' is there twice")
    if dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in pairs:
        flat |= {f"{key}.{inner}": cell for inner, cell in value.items()} if type(value) is dict else {key: value}
    return flat


def _column(rows: Sequence[dict[str, Any]], keys: list[str]) -> list[Any]:
    if len(keys) == 1:
        return [row.get(keys[0]) for row in rows]
    return [next((row[key] for key in keys if key in row), None) for row in rows]
