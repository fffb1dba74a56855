"""Rows that a person has verified as nominal, from `add-nominal`."""

from pathlib import Path
from typing import TypedDict

from configs.settings import Settings
from cppcoad.stream.admission import UnfitRows
from tasks.ledger.ledger import Ledger
from tasks.models.loading import load_table_version
from tasks.models.tables.ingestor import CalibrationIngestor
from tasks.sources.protocol import FileDelivery


class AddedRows(TypedDict):
    added: int
    skipped: UnfitRows
    file_seen_before: bool


def add_nominal_file(settings: Settings, ledger: Ledger, path: Path) -> AddedRows:
    with ledger.writing() as writer:
        ingestor = CalibrationIngestor(settings, load_table_version(settings, writer, writer.require_champion()))
        ingestor.admit_file(writer, FileDelivery.of(path))
        ingestor.commit(writer)
    repeated = not ingestor.rows and not any(ingestor.skipped.values())
    return {"added": len(ingestor.rows), "skipped": ingestor.skipped, "file_seen_before": repeated}
