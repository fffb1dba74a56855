"""A stream of series that lives in memory, for `Detector`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cppcoad.log import log
from cppcoad.model.explain import require_top
from cppcoad.reasons import Reason
from cppcoad.rows.contexts import Contexts
from cppcoad.series import GUARANTEE
from cppcoad.series.bundle import SeriesBundle, dump_series
from cppcoad.series.engine import explain_rows, judge
from cppcoad.series.fleet.fleet import Fleet
from cppcoad.series.fleet.roster import Roster
from cppcoad.series.model import SeriesModel
from cppcoad.series.past import Pasts
from cppcoad.stream.engine import Decisions
from cppcoad.stream.incidents import Explain


@dataclass
class SeriesStream:
    fleet: Fleet
    step: int = 0
    guarantee = GUARANTEE

    @property
    def model(self) -> SeriesModel:
        return self.fleet.model

    @property
    def pasts(self) -> Pasts:
        return self.fleet.pasts

    @classmethod
    def restore(cls, bundle: SeriesBundle, limit: int) -> "SeriesStream":
        pasts = Pasts(bundle.model, limit)
        for key, content in bundle.pasts:
            pasts.load(key, content)
        pasts.count, roster = len(pasts.entities), Roster.load(bundle.roster) if bundle.roster else None
        return cls(Fleet(bundle.model, pasts, roster), bundle.notes["detector"]["state"]["step"])

    def dump(self, notes: dict[str, Any]) -> bytes:
        own, roster = {"state": {"step": self.step}}, b"" if self.fleet.roster is None else self.fleet.roster.dump()
        return dump_series(SeriesBundle(self.model, {"detector": notes | own}, self.pasts.dumps(), roster))

    def decide(self, frame: pd.DataFrame, times: np.ndarray) -> tuple[Decisions, Contexts, Explain]:
        rows, first_step = self.model.prepare(frame, times), self.step + 1
        judged = self.fleet.judge(rows, first_step)
        self.step += len(rows)
        if judged.turned_away:
            log.warning(
                f"{judged.turned_away:,} rows of new entities were not judged, since the stream is at its limit of "
                f"{self.pasts.most_entities:,}. Check that the entity column names series, or raise max_entities."
            )
        return judged.decisions(first_step), rows.contexts, lambda at: explain_rows(self.model, rows, judged, at)

    def explain(self, frame: pd.DataFrame, times: np.ndarray, top: int) -> list[list[Reason]]:
        """The rows are judged on a copy of their entities' pasts, so the stream stays as it is."""
        require_top(top)
        own, rows = self.pasts, self.model.prepare(frame, times)
        copy = Pasts(self.model, own.limit, lambda keys: own.dumps(key for key in keys if key in own.entities))
        judged = judge(self.model, copy, rows, with_bands=True)
        return [reasons[:top] for reasons in explain_rows(self.model, rows, judged, np.arange(len(rows)))]

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([self.model.summary(len(self.pasts.entities))])
