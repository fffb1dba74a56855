"""What becomes of a batch: decided, recognised as a duplicate, quarantined, or left waiting."""

import logging
from dataclasses import dataclass
from typing import Any

from configs.settings import Settings
from cppcoad.errors import PoolExhaustedError
from cppcoad.model.model import Model
from tasks.calibration.ingestor import CalibrationIngestor
from tasks.detection import holding
from tasks.detection.backlog import Batch, feed_name
from tasks.detection.batch import BatchRun, Score
from tasks.detection.chunks import InvalidBatchError
from tasks.detection.outcomes import BatchOutcome, Quarantined, Waiting
from tasks.ledger.ledger import Ledger, Writer
from tasks.ledger.record_kinds import BATCH, QUARANTINE, WAITING
from tasks.registry.versions import champion_number, load_version
from tasks.sources.kinds.inbox import archive_file
from tasks.workspace.files import file_digest

log = logging.getLogger("cppcoad")


@dataclass
class BatchProcessor:
    """Takes the batches of one run, in order. Once one waits, those behind it wait too."""

    settings: Settings
    ledger: Ledger
    score: Score = Model.score
    blocked: bool = False

    def process(self, batch: Batch) -> BatchOutcome:
        with self.ledger.locked():
            outcome = self._decide(batch)
            self._put_away(batch, outcome)
        return outcome

    def handle(self, batch: Batch) -> dict[str, Any]:
        """For callers that do not use `process` yet."""
        return dict(self.process(batch))

    def _decide(self, batch: Batch) -> BatchOutcome:
        name = batch.name
        with self.ledger.reading() as view:
            if batch.origin != "feed" and (earlier := view.find(BATCH, batch.digest)):
                number = earlier.body["number"]
                return {"name": name, "outcome": "duplicate", "number": number, "decided_at": earlier.at}
            if self.blocked:
                return {"name": name, "outcome": "waiting", "reason": "An earlier batch is waiting.", "needed": {}}
            ingestor = CalibrationIngestor(self.settings, load_version(self.settings, view, champion_number(view)))
        log.info(f"Deciding {name} with model version {ingestor.version.number}")
        outcome: BatchOutcome
        try:
            with self.ledger.writing() as writer:
                summary = BatchRun(self.settings, writer, ingestor, batch, self.score).run()
                outcome = {"name": name, "outcome": "decided", **summary}
        except Exception as error:
            with self.ledger.writing() as writer:
                ingestor.commit(writer)
                held = self._hold(writer, batch, error)
            if held is None:
                raise
            outcome = held
        ingestor.tidy_inbox()
        return outcome

    def _hold(self, writer: Writer, batch: Batch, error: Exception) -> Waiting | Quarantined | None:
        name, reason = batch.name, str(error)
        if isinstance(error, PoolExhaustedError):
            self.blocked = True
            if not writer.find(WAITING, batch.digest):
                writer.append(WAITING, {"name": name, "reason": reason, "needed": error.needed}, batch.digest)
            return {"name": name, "outcome": "waiting", "reason": reason, "needed": error.needed}
        if not isinstance(error, InvalidBatchError):
            return None
        file = holding.quarantine(self.settings, name, batch.digest, batch.content)
        if batch.origin == "feed":
            writer.state.source_cursors[feed_name(self.settings)] = batch.mark
        earlier = writer.find(QUARANTINE, file.name)
        if batch.origin == "feed" or earlier is None or earlier.body["reason"] != reason:
            writer.append(QUARANTINE, {"name": name, "reason": reason, "file": str(file)}, file.name)
        return {"name": name, "outcome": "quarantined", "reason": reason, "file": str(file)}

    def _put_away(self, batch: Batch, outcome: BatchOutcome) -> None:
        """Runs after the commit. After a crash in between, the rerun finds a duplicate and comes here again."""
        if batch.path is None:
            return
        if outcome["outcome"] == "waiting":
            lined_up = map(file_digest, holding.waiting_files(self.settings))
            if batch.origin == "named" and batch.digest not in lined_up:
                holding.enqueue(self.settings, batch.name, batch.path)
            return
        if batch.origin == "inbox" and outcome["outcome"] != "quarantined":
            archive_file(batch.path, batch.digest)
        elif batch.origin != "named" and str(batch.path) != outcome.get("file"):
            batch.path.unlink(missing_ok=True)
        if outcome["outcome"] != "quarantined":
            holding.release(self.settings, batch.digest)
