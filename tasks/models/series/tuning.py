"""What people have said since a model of series was trained: the rules in the settings, and verdicts.

From algorithm 2 on, both take effect at the next batch. Replay reads the same records.
"""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from configs.settings import Settings, interval_seconds
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.times import read_times
from cppcoad.series.engine import Verdict
from cppcoad.series.model import SeriesModel, Terms
from tasks.ledger.decisions.reading import WITHDRAWN
from tasks.ledger.ledger import View, Writer, who
from tasks.ledger.records.chain import CHUNK, LABELS, SERIES_RULES
from tasks.ledger.records.stream import NewVerdicts, SeriesRules
from tasks.ledger.verdicts import decided_rows, labels_of_record
from tasks.models.series.inputs import rules_of

_NEVER = 36_500 * 86_400


def tuned(model: SeriesModel, settings: Settings) -> SeriesModel:
    """Settings that are written for another algorithm, or for a table, leave a model as it was trained."""
    series, incidents = settings.series, settings.incidents
    lengths = (
        min(interval_seconds(text or "") or _NEVER, _NEVER) for text in (incidents.accept_after, series.expire_after)
    )
    model = replace(model, terms=Terms(next(lengths), next(lengths), incidents.silent_after))
    if model.spec.algorithm == 1 or not series.enabled or series.algorithm != model.spec.algorithm:
        return model
    return with_rules(model, {"margin": series.margin, "metrics": rules_of(settings)})


def with_rules(model: SeriesModel, rules: SeriesRules) -> SeriesModel:
    return replace(model, spec=replace(model.spec, margin=rules["margin"], metrics=rules["metrics"]))


def record_rules(writer: Writer, model: SeriesModel) -> bool:
    """True if they differ from those of an earlier batch."""
    rules: SeriesRules = {"margin": model.spec.margin, "metrics": model.spec.metrics}
    last = writer.newest(SERIES_RULES)
    if last and (last.body["margin"], last.body["metrics"]) == (rules["margin"], rules["metrics"]):
        return False
    writer.append(SERIES_RULES, {**rules, "first_step": writer.state.step + 1, "who": who()})
    return last is not None


def new_verdicts(view: View) -> NewVerdicts | None:
    """Those since the last decisions. Verdicts on archived rows are passed over, since the archive may be down."""
    chunk, labels = view.newest(CHUNK), view.newest(LABELS)
    after = chunk.seq if chunk else view.archive.last_seq
    return {"after": after, "first_step": view.archive.last_step + 1} if labels and labels.seq > after else None


def read_verdicts(view: View, new: NewVerdicts, until: int) -> Iterator[Verdict]:
    for record in view.records(LABELS, after=new["after"], until=until):
        labels = {step: label for step, label in labels_of_record(view, record.seq) if step >= new["first_step"]}
        rows = pd.DataFrame(decided_rows(view, list(labels)))
        if len(rows):
            entities = ContextSpec("entity" if rows["entity"].notna().any() else None).assign(rows).row_keys()
            for step, entity, time in zip(rows["step"], entities, read_times(rows["time"]).tolist(), strict=True):
                yield Verdict(entity, time, None if labels[step] == WITHDRAWN else labels[step])
