"""Verified-nominal rows on their way into the pool: from `add-nominal`, or from `sources.nominal`."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from configs.settings import Settings
from cppcoad.errors import InputError
from cppcoad.log import log
from cppcoad.rows.contexts import POOLED
from cppcoad.rows.roles import row_keys
from cppcoad.stream.admission import POOL_OF_ROWS, UnfitRows
from data_checks.reading import Table, read_table, table_from_frame
from tasks.base.inputs import read_options
from tasks.ledger.ledger import View, Writer, who
from tasks.ledger.pool import PoolRow, add_to_pool, already_pooled, as_pool_rows
from tasks.ledger.records.chain import POOL, QUARANTINE, digest_of
from tasks.models.tables.version import TableVersion
from tasks.sources.protocol import Delivery, FileDelivery, Request, Source, SourceError
from tasks.sources.registry import open_source

_LEAST_PAGE = 256


class CalibrationIngestor:
    """Rows taken in during one batch. They are kept even if the batch fails, since real rows cost."""

    def __init__(self, settings: Settings, version: TableVersion) -> None:
        self.settings, self.version, self.source = settings, version, open_source(settings, "nominal")
        self.rows: list[PoolRow] = []
        self.skipped = UnfitRows(anomalies=0, fitted=0, known=0)
        self._layout = replace(version.inputs.layout(settings, "id", "time", "label"), sparse=version.sparse_columns)
        self._keys: set[int] = set()
        self._counts = Counter[str]()
        self._files: list[FileDelivery] = []
        self._accepted: list[Delivery] = []
        self._rejected: list[tuple[FileDelivery, str]] = []
        self._cursors: dict[str, Any] = {}

    def received(self, view: View, key: str) -> int:
        return view.state.pool_counts.get(self.version.inputs.signature, {}).get(key, 0) + self._counts[key]

    def request_rows(self, view: View, key: str, count: int) -> bool:
        """Ask the source for rows of a context. False if there is no point in asking again."""
        if (source := self.source) is None:
            return False
        before, received = len(self.rows), self.received(view, key)
        request = Request(max(count, _LEAST_PAGE))
        if source.fills_on_demand:
            request = Request(count, self.version.model.context_name(key), received)
        cursor = (view.state.source_cursors | self._cursors).get(source.cursor_key)
        if (delivery := source.fetch(cursor, request)) is None:
            return False
        if isinstance(delivery, FileDelivery):
            self._admit_or_reject(view, delivery)
        elif source.has_cursor and delivery.cursor == cursor:
            raise SourceError(f"{source.setting} gave rows but the same cursor. Move the cursor past them.")
        else:
            table = self._read_rows(source, delivery.frame, key, request.context)
            self._admit(view, table, digest_of(delivery.cursor) if source.has_cursor else f"{key}/{received}")
            self._accepted.append(delivery)
            if source.has_cursor:
                self._cursors[source.cursor_key] = delivery.cursor
        # A source that fills on demand never runs out, so it could give unfit rows for ever.
        return len(self.rows) > before or not source.fills_on_demand

    def admit_file(self, view: View, file: FileDelivery) -> None:
        if all(file.digest != each.digest for each in self._files) and not view.find(POOL, self._file_key(file)):
            self._admit(view, read_table(file.path, self._layout, read_options(self.settings)), file.digest)
        self._files.append(file)

    def commit(self, writer: Writer) -> None:
        writer.state.source_cursors |= self._cursors
        if self.rows or self._cursors:
            add_to_pool(writer, self.rows, {"origin": "verified nominal rows", "who": who()})
        for file in self._files:
            if not writer.find(POOL, self._file_key(file)):
                add_to_pool(writer, [], {"origin": f"the file {file.path.name}"}, self._file_key(file))
        for file, reason in self._rejected:
            assert self.source is not None
            kept = self.source.rejected_path(file)
            writer.append(QUARANTINE, {"name": file.path.name, "reason": reason, "file": kept}, file.digest)

    def acknowledge(self) -> None:
        """Only after the commit, so that a crash loses no rows."""
        if self.source is None:
            return
        for delivery in self._accepted:
            self.source.acknowledge(delivery)
        for file, reason in self._rejected:
            self.source.reject(file, reason)

    def _file_key(self, file: FileDelivery) -> str:
        return f"{file.digest}/{self.version.inputs.signature}"

    def _admit_or_reject(self, view: View, file: FileDelivery) -> None:
        try:
            self.admit_file(view, file)
        except InputError as error:
            log.warning(f"{file.path.name} is set aside: {error}")
            self._rejected.append((file, str(error)))
        else:
            self._accepted.append(file)

    def _read_rows(self, source: Source, frame: pd.DataFrame, key: str, context: str | None) -> Table:
        if not source.fills_on_demand:
            options = replace(read_options(self.settings), header=None, columns=())
            return table_from_frame(frame, self._layout, options, "the rows of sources.nominal")
        model, spec = self.version.model, self.version.model.context_spec
        # Rows that were asked for by context need not name it.
        if context is not None and spec.column not in frame and not spec.bins:
            frame = frame.assign(**{str(spec.column): context})
        table = table_from_frame(frame, self._layout, source=f"the rows of {source.setting}")
        if key != POOLED:
            POOL_OF_ROWS.require_context(model, key, spec.assign(table.frame).groups(), source.setting)
        return table

    def _admit(self, view: View, table: Table, delivery_id: str) -> None:
        inputs = self.version.inputs
        keys = row_keys(table.frame, inputs.kinds, table.ids)
        if table.ids is None and not self.version.notes["distinct_rows"]:
            # Equal rows are common here. To drop those seen before would leave a pool of rare ones.
            keys = keys ^ int(digest_of(delivery_id)[:15], 16)
        in_pool = already_pooled(view, inputs.signature, keys)
        in_pool |= np.array([key in self._keys for key in keys.tolist()], dtype=bool)
        is_anomaly = False if table.labels is None else table.labels == 1
        keep, unfit = POOL_OF_ROWS.admit(self.version.model, keys, is_anomaly, in_pool)
        for reason in ("anomalies", "fitted", "known"):
            self.skipped[reason] += unfit[reason]
        rows = as_pool_rows(table.frame[keep], keys[keep], inputs, view.state.pool_size + len(self.rows))
        self.rows += rows
        self._keys.update(keys[keep].tolist())
        self._counts.update(key for row in rows for key in {row.context, POOLED})
