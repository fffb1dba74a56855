"""Model versions with what became of them, a page at a time."""

from typing import NamedTuple

from tasks.ledger.entities.search import records_with_key
from tasks.ledger.ledger import View
from tasks.ledger.records.chain import MODEL, PROMOTION, REFUSAL, Record
from tasks.ledger.records.models import ModelRecord, PromotionOutcome


class ListedVersion(NamedTuple):
    record: Record[ModelRecord]
    outcome: Record[PromotionOutcome] | None
    """The latest."""


def page_of_versions(view: View, before: int | None, count: int) -> list[ListedVersion]:
    """Newest first, from below the record number `before`."""
    found, seq = list[ListedVersion](), before or view.head.seq + 1
    while len(found) < count and (record := view.before(MODEL, seq)):
        found.append(ListedVersion(record, next(iter(outcomes_of(view, record.body["version"])), None)))
        seq = record.seq
    return found


def outcomes_of(view: View, version: int) -> list[Record[PromotionOutcome]]:
    """Each time that it became champion or was turned down, newest first."""
    return records_with_key(view, version, PROMOTION, REFUSAL)
