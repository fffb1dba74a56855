"""Verified-nominal rows on their way into the pool: from `add-nominal`, or from `sources.nominal`."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import row_keys
from cppcoad.stream.pool import ask_source
from data_checks.reading import Table, read_table, table_from_frame
from tasks.ledger.chain import digest_of
from tasks.ledger.ledger import Ledger, View, Writer, who
from tasks.ledger.pool import PoolRow, add_to_pool, already_pooled, as_pool_rows
from tasks.ledger.record_kinds import POOL, QUARANTINE
from tasks.registry.versions import Version, champion_number, load_version
from tasks.sources.kinds.inbox import archive_file, ready_files
from tasks.sources.kinds.sql import fetch_rows
from tasks.workspace.files import file_digest, write_atomically
from tasks.workspace.inputs import read_options
from tasks.workspace.user_code import import_object

log = logging.getLogger("cppcoad")
_SQL_MARK = "nominal.sql"
_LEAST_PAGE = 256


@dataclass
class CalibrationIngestor:
    """Rows taken in during one batch. They are kept even if the batch fails, since real rows cost."""

    settings: Settings
    version: Version
    rows: list[PoolRow] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=lambda: {"anomalies": 0, "fitted": 0, "known": 0})
    _keys: set[int] = field(default_factory=set)
    _counts: dict[str, int] = field(default_factory=dict)
    _files: dict[Path, str] = field(default_factory=dict)
    _unreadable: dict[Path, tuple[str, str]] = field(default_factory=dict)
    _inbox: Iterator[Path] | None = None
    _mark: Any = None

    @property
    def has_source(self) -> bool:
        source = self.settings.sources.nominal
        return bool(source.inbox or source.sql or source.callable)

    def received(self, view: View, key: str) -> int:
        return view.state.pool_counts.get(self.version.inputs.signature, {}).get(key, 0) + self._counts.get(key, 0)

    def order(self, view: View, key: str, count: int) -> bool:
        """Ask the source for rows of a context. A folder or a query hands out whatever is next."""
        source, before = self.settings.sources.nominal, len(self.rows)
        if source.callable:
            self._call(view, key, count)
            return len(self.rows) > before
        if source.sql:
            return self._query(view, max(count, _LEAST_PAGE))
        return bool(source.inbox) and self._open_next_file(view)

    def admit_file(self, view: View, path: Path, digest: str) -> None:
        if digest not in self._files.values() and not view.find(POOL, self._file_key(digest)):
            self._admit(view, read_table(path, self._layout(), read_options(self.settings)), digest)
        self._files[path] = digest

    def commit(self, writer: Writer) -> None:
        if self._mark is not None:
            writer.state.source_cursors[_SQL_MARK] = self._mark
        if self.rows or self._mark is not None:
            add_to_pool(writer, self.rows, {"origin": "verified nominal rows", "who": who()})
        for path, digest in self._files.items():
            if not writer.find(POOL, self._file_key(digest)):
                add_to_pool(writer, [], {"origin": f"the file {path.name}"}, self._file_key(digest))
        for path, (digest, reason) in self._unreadable.items():
            file = path.parent / "unreadable" / path.name
            writer.append(QUARANTINE, {"name": path.name, "reason": reason, "file": str(file)}, digest)

    def tidy_inbox(self) -> None:
        """Only after the commit, so that a crash loses no file."""
        for path, digest in self._files.items():
            archive_file(path, digest)
        for path, (digest, reason) in self._unreadable.items():
            moved = archive_file(path, digest, "unreadable")
            write_atomically(moved.with_name(f"{moved.name}.reason.txt"), reason.encode())

    def _layout(self) -> Any:
        return self.version.inputs.layout(self.settings, "id", "time", "label")

    def _file_key(self, digest: str) -> str:
        return f"{digest}/{self.version.inputs.signature}"

    def _call(self, view: View, key: str, count: int) -> None:
        path, model = self.settings.sources.nominal.callable or "", self.version.model
        name = None if key == POOLED else model.context_models[key].name if key in model.context_models else key
        received = self.received(view, key)
        frame = ask_source(import_object(path, "sources.nominal.callable", self.settings), name, count, received)
        if len(frame):
            if name is not None and model.context_spec.column not in frame and not model.context_spec.bins:
                frame = frame.assign(**{str(model.context_spec.column): name})
            table = table_from_frame(frame, self._layout(), source="the rows of sources.nominal.callable")
            if key != POOLED and key not in model.context_spec.assign(table.frame).groups():
                raise InputError(f"Asked for rows of '{name}', sources.nominal.callable gave only others.")
            self._admit(view, table, f"{key}/{received}")

    def _query(self, view: View, count: int) -> bool:
        fetched = fetch_rows(self.settings, "nominal", self._mark or view.state.source_cursors.get(_SQL_MARK), count)
        if fetched is not None:
            options = replace(read_options(self.settings), header=None, columns=())
            table = table_from_frame(fetched[0], self._layout(), options, "the rows of sources.nominal")
            self._admit(view, table, digest_of(fetched[1]))
            self._mark = fetched[1]
        return fetched is not None

    def _open_next_file(self, view: View) -> bool:
        source = self.settings.sources.nominal
        self._inbox = self._inbox or iter(ready_files(self.settings.path(source.inbox or ""), source.settle_seconds))
        if (path := next(self._inbox, None)) is None:
            return False
        digest = file_digest(path)
        try:
            self.admit_file(view, path, digest)
        except InputError as error:
            log.warning(f"{path.name} is set aside: {error}")
            self._unreadable[path] = digest, str(error)
        return True

    def _admit(self, view: View, table: Table, delivery: str) -> None:
        inputs = self.version.inputs
        keys = row_keys(table.frame, inputs.kinds, table.ids)
        if table.ids is None and not self.version.notes["distinct_rows"]:
            # Equal rows are common here. To drop those seen before would leave a pool of rare ones.
            keys = keys ^ int(digest_of(delivery)[:15], 16)
        seen_now = np.array([key in self._keys for key in keys.tolist()], dtype=bool)
        keep = np.ones(len(table), dtype=bool)
        for reason, unfit in {
            "anomalies": ~keep if table.labels is None else table.labels == 1,
            "fitted": self.version.model.learnt_from(keys),
            "known": seen_now | already_pooled(view, inputs.signature, keys),
        }.items():
            self.skipped[reason] += int((keep & unfit).sum())
            keep &= ~unfit
        rows = as_pool_rows(table.frame[keep], keys[keep], inputs, view.state.pool_size + len(self.rows))
        self.rows += rows
        self._keys.update(keys[keep].tolist())
        for row in rows:
            for key in {row.context, POOLED}:
                self._counts[key] = self._counts.get(key, 0) + 1


def add_nominal_file(settings: Settings, ledger: Ledger, path: Path) -> dict[str, Any]:
    with ledger.writing() as writer:
        ingestor = CalibrationIngestor(settings, load_version(settings, writer, champion_number(writer)))
        ingestor.admit_file(writer, path, file_digest(path))
        ingestor.commit(writer)
    repeated = not ingestor.rows and not any(ingestor.skipped.values())
    return {"added": len(ingestor.rows), "skipped": ingestor.skipped, "file_seen_before": repeated}
