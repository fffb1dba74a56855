"""Proposing the words that stand for a missing value among numbers."""

import re
from collections import Counter
from collections.abc import Collection

from cppcoad.names import fold
from data_checks.reading.table import Table
from data_checks.reading.values.missing import STATES_WITHOUT_VALUE

_MOST_WORDS = 5


class GapWords:
    """Counts what a tolerant reading could not read."""

    def __init__(self, features: Collection[str]) -> None:
        self._features, self._counts = features, Counter[str]()
        self.columns: dict[str, None] = {}
        self.any_unread = False

    def add(self, table: Table) -> Table:
        for name, texts in table.unread.cells.items() if table.unread else ():
            self.any_unread = True
            if name in self._features and len(self._counts) <= _MOST_WORDS:
                self._counts.update(map(fold, texts.dropna()))
                self.columns[name] = None
        return table

    def proposed(self, classes: Collection[str]) -> list[str]:
        """A word that comes once may be a slip, and one with a digit, such as >100, is a reading.

        The setting holds for labels too, so none of their `classes` may be in it.
        """
        words = [
            word
            for word, count in self._counts.items()
            if (count > 1 or word in STATES_WITHOUT_VALUE) and not re.search(r"\d", word) and word not in classes
        ]
        return words if len(self._counts) <= _MOST_WORDS else []
