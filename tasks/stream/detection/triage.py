"""Bringing triage up to date with the verdicts, before a batch is decided."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

import pandas as pd

from configs.settings import Settings
from cppcoad.review.false_share import needs_triage
from cppcoad.review.triage import Triage, fit_triage
from tasks.ledger.ledger import View, Writer
from tasks.ledger.records.chain import MEASURE, TRIAGE, Record
from tasks.ledger.records.triage import StoredFit, TriageRecord
from tasks.ledger.triage import add_triage, changes_of_terms, fit_content, read_sample
from tasks.models.protocol import Version
from tasks.stream.review.sampling import record_measure


def load_triage(view: View, record: Record[TriageRecord] | None) -> Triage | None:
    return Triage.load(content) if record and (content := fit_content(view, record)) else None


def triage_for_batch(settings: Settings, writer: Writer, version: Version[Any]) -> Triage | None:
    """The fit that sets `notify` from the next step on, which is put on record if it is new."""
    alpha, measured, last = settings.detection.alpha, writer.newest(MEASURE), writer.newest(TRIAGE)
    if measured is None:
        return None
    if measured.body["alpha"] != alpha:
        record_measure(settings, writer)
        return triage_for_batch(settings, writer, version)
    was_holding, fitted = bool(last and last.body["fit"]), None
    if settings.triage.enabled and needs_triage(measured.body["measure"], alpha, was_holding):
        before = load_triage(writer, last)
        if before and last and last.seq > measured.seq and last.body["model_version"] == version.number:
            return before

        def examples(steps: Sequence[int]) -> pd.DataFrame:
            """Those of the last fit are not read again, and so outlast archiving."""
            own = version.kind.examples(writer, version, [])
            known = before.completing(own, steps) if before else own
            own = version.kind.examples(writer, version, sorted(set(steps) - set(known.index)))
            return before.completing(own, steps) if before else own

        fitted = fit_triage(read_sample(writer).sample, examples, alpha, changes_of_terms(writer)[0], settings.seed)
    if not (fitted or was_holding):
        return None
    content, fit, step = None, None, writer.state.step + 1
    if fitted:
        content, real = fitted[0].dump(), fitted[0].examples.index[fitted[0].is_real]
        cases = fitted[0].examples.index.nunique()
        fit = StoredFit(digest=sha256(content).hexdigest(), cases=cases, real_cases=real.nunique(), cut=fitted[1])
    since = last.body["since_step"] if last and fitted and was_holding else step
    body = TriageRecord(first_step=step, since_step=since, alpha=alpha, model_version=version.number, fit=fit)
    # As it is stored, so that replay meets the very same.
    return load_triage(writer, add_triage(writer, body, content))
