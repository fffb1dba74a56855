"""What a batch's record says of its degraded rows and unreadable cells, summed over its chunks."""

from collections import Counter
from collections.abc import Collection

from data_checks.missingness import Check
from data_checks.missingness.report import listing
from data_checks.reading.values.cells import quote
from tasks.ledger.records.stream import BatchSummary
from tasks.models.deciding import Chunk

_MOST_COLUMNS = 4
_MOST_CHARACTERS = 600


class FaultTally:
    """`scored` names the columns that a decision depends on."""

    def __init__(self, scored: Collection[str]) -> None:
        self._scored, self._rows = scored, 0
        self._cells, self._examples = Counter[str](), dict[str, str]()
        self._absent: tuple[str, ...] = ()
        self._details: dict[str, str] = {}

    def add(self, chunk: Chunk) -> None:
        if unread := chunk.table.unread:
            self._absent = unread.absent
            for name, texts in unread.cells.items():
                if count := int(texts.count()):
                    self._cells[name] += count
                    self._examples.setdefault(name, texts.dropna().iloc[0])
        if chunk.degradation:
            self._rows += int(chunk.degradation.rows.sum())
            for check in chunk.degradation.checks:
                self._details.setdefault(check.name, check.detail)

    def report(self, summary: BatchSummary) -> None:
        if others := [name for name in self._cells if name not in self._scored]:
            summary["failed_checks"].append(Check("cells", False, tuple(others), self._unreadable(others)).to_json())
        if not self._rows:
            return
        reasons = []
        if self._absent:
            names = listing([quote(name) for name in self._absent], most=_MOST_COLUMNS)
            reasons.append(f"Absent columns count as missing: {names}.")
        if scored := [name for name, _ in self._cells.most_common() if name in self._scored]:
            reasons.append(self._unreadable(scored))
        reasons += self._details.values()
        summary["degraded"] = {"rows": self._rows, "reasons": [_shortened(reason) for reason in reasons]}

    def _unreadable(self, names: list[str]) -> str:
        found = [f"{self._cells[name]:,} in {quote(name)}, such as {quote(self._examples[name])}" for name in names]
        return f"Cells that cannot be read count as missing: {listing(found, '; ', _MOST_COLUMNS)}."


def _shortened(sentence: str) -> str:
    return sentence if len(sentence) <= _MOST_CHARACTERS else sentence[: _MOST_CHARACTERS - 3] + "..."
