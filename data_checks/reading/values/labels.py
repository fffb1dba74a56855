"""Labels: 1 for an anomaly, 0 for a nominal row, NaN if unknown."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pyarrow as pa

from cppcoad.names import fold
from data_checks.reading.values.cells import CellError, Survey, listing, quote
from data_checks.reading.values.missing import NO_CATEGORY
from data_checks.reading.values.words import spellings

_FLAGS = {"0": 0.0, "false": 0.0, "no": 0.0, "1": 1.0, "true": 1.0, "yes": 1.0}
_UNKNOWN = frozenset({"-99", "-999", "-9999", "unknown", "unlabelled", "unlabeled", "pending", "tbd"})
# A letter alone may be a class (F for fault), so letters are flags only as a pair.
_LETTER_PAIRS = ({"f": 0.0, "t": 1.0}, {"n": 0.0, "y": 1.0})


def classes_in(columns: Iterable[pa.Array]) -> list[str]:
    """The values that are not blank, the most common first."""
    counts: Counter[str] = Counter()
    for cells in columns:
        codes, words = spellings(cells)
        for word, count in zip(words, np.bincount(codes), strict=True):
            counts[word] += int(count)
    return [word for word, _ in counts.most_common() if word]


class LabelReader:
    """Reads the labels of one file."""

    def __init__(self, normal: Iterable[str], survey: Survey) -> None:
        self._normal = {fold(value) for value in normal}
        self._survey = survey
        self.doubtful: set[str] = set()
        """The classes that count as anomalies, though their names suggest that nobody knows."""

    def __call__(self, cells: pa.Array) -> np.ndarray:
        codes, words = spellings(cells)
        labels = np.array([self._label(word.casefold()) for word in words])[codes]
        if (labels == -1).any():
            position = int((labels == -1).argmax())
            raise CellError(
                labels == -1,
                f"{quote(words[codes[position]])} is not 0/1, true/false or yes/no. The classes are "
                f"{listing(self._classes)}. Say which is normal with `data.normal` (`--normal`). "
                "List a value that means unknown in `data.missing_values`.",
            )
        self.doubtful |= {word for word in words if word.casefold() in _UNKNOWN and self._label(word.casefold()) == 1}
        return labels

    def _label(self, word: str) -> float:
        # A full stop or quotes must not turn a nominal row into an anomaly.
        bare = unicodedata.normalize("NFKC", word).rstrip(".").strip("'\"*")
        if word in self._normal or (bare and bare in self._normal):
            return 0.0
        if word in NO_CATEGORY:
            return np.nan
        if not self._normal:
            return _FLAGS[word] if word in _FLAGS else self._letters.get(word, -1.0)
        if word not in _FLAGS or not self._folded_classes <= _FLAGS.keys():
            return 1.0
        normal_flags = {_FLAGS[value] for value in self._normal if value in _FLAGS}
        return float(_FLAGS[word] not in normal_flags) if normal_flags else _FLAGS[word]

    @cached_property
    def _classes(self) -> list[str]:
        return classes_in(self._survey())

    @cached_property
    def _folded_classes(self) -> set[str]:
        return {word.casefold() for word in self._classes} - (NO_CATEGORY - self._normal)

    @cached_property
    def _letters(self) -> dict[str, float]:
        return next((pair for pair in _LETTER_PAIRS if pair.keys() <= self._folded_classes), {})
