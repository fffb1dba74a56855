"""What becomes of a batch: decided, recognised as a duplicate, quarantined, or left waiting."""

from dataclasses import dataclass

from configs.settings import Settings
from cppcoad.errors import PoolExhaustedError
from cppcoad.log import log
from cppcoad.model.model import Model
from data_checks.missingness import CheckReport
from tasks.base.files import file_digest
from tasks.ledger.decisions.lookups import find_batch
from tasks.ledger.ledger import Ledger, Writer
from tasks.ledger.records.chain import QUARANTINE, WAITING
from tasks.models.deciding import InvalidBatchError, Score
from tasks.models.loading import load_version
from tasks.models.mlflow.runs.validations import spool_validations
from tasks.stream.detection import holding
from tasks.stream.detection.backlog import Batch
from tasks.stream.detection.batch import BatchRun
from tasks.stream.detection.outcomes import BatchOutcome, Quarantined, Waiting
from tasks.stream.review.entry import enter_waiting_verdicts


@dataclass
class BatchProcessor:
    """Takes the batches of one run, in order. Once one waits, those behind it wait too."""

    settings: Settings
    ledger: Ledger
    score: Score = Model.score
    blocked: bool = False

    def process(self, batch: Batch) -> BatchOutcome:
        """Decide a batch in one transaction, and then tell its source. A bad batch is an outcome, not an error."""
        with self.ledger.locked():
            outcome = self._decide(batch)
            self._acknowledge(batch, outcome)
            enter_waiting_verdicts(self.settings, self.ledger)
        return outcome

    def _decide(self, batch: Batch) -> BatchOutcome:
        name = batch.name
        with self.ledger.reading() as view:
            if batch.path and (earlier := find_batch(view, batch.digest)):
                return {"name": name, "outcome": "duplicate", "number": earlier.number, "decided_at": earlier.at}
            if self.blocked:
                return {"name": name, "outcome": "waiting", "reason": "An earlier batch is waiting.", "needed": {}}
            version = load_version(self.settings, view, view.require_champion())
        decider = version.kind.decider(self.settings, version, self.score)
        log.info(f"Deciding {name} with model version {version.number}")
        checks: dict[int, CheckReport] = {}
        try:
            with self.ledger.writing() as writer:
                summary = BatchRun(self.settings, writer, version, decider, batch).run(checks)
        except Exception as error:
            with self.ledger.writing() as writer:
                decider.abandon(writer)
                held = self._hold(writer, batch, error)
            decider.acknowledge()
            if held is None:
                raise
            # A batch that waits is checked again on every run, and leaves its results once it is decided.
            if held["outcome"] == "quarantined":
                spool_validations(self.settings, name, checks)
            return held
        decider.acknowledge()
        spool_validations(self.settings, name, checks)
        return {"name": name, "outcome": "decided", **summary}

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
        batch.advance_cursor(writer.state)
        earlier = writer.find(QUARANTINE, file.name)
        if batch.path is None or earlier is None or earlier.body["reason"] != reason:
            writer.append(QUARANTINE, {"name": name, "reason": reason, "file": str(file)}, file.name)
        return {"name": name, "outcome": "quarantined", "reason": reason, "file": str(file)}

    def _acknowledge(self, batch: Batch, outcome: BatchOutcome) -> None:
        """Runs after the commit. After a crash in between, the rerun finds a duplicate and comes here again."""
        if outcome["outcome"] == "waiting":
            lined_up = map(file_digest, holding.waiting_files(self.settings))
            if batch.origin == "named" and batch.digest not in lined_up:
                holding.enqueue(self.settings, batch.name, batch.content)
            return
        if batch.path and outcome["outcome"] == "decided" and batch.origin != "quarantine":
            holding.release_corrected(self.settings, self.ledger, batch.path, batch.name, batch.digest)
        if batch.source is not None:
            if outcome["outcome"] == "quarantined":
                batch.source.reject(batch.delivery, outcome["reason"])
            else:
                batch.source.acknowledge(batch.delivery)
        elif batch.path and batch.origin != "named" and str(batch.path) != outcome.get("file"):
            batch.path.unlink(missing_ok=True)
        if outcome["outcome"] != "quarantined":
            holding.release(self.settings, batch.digest)
