"""A stream of series that lives in memory, for `Detector`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cppcoad.model.explain import Reason, require_top
from cppcoad.names import Kind
from cppcoad.rows.contexts import ContextSpec
from cppcoad.series.bundle import SeriesBundle
from cppcoad.series.engine import Judgement, explain_rows, judge
from cppcoad.series.fitting import fit_series, learn_pasts
from cppcoad.series.model import SeriesModel, SeriesRows, SeriesSpec
from cppcoad.series.past import Pasts


class MemoryStream:
    def __init__(self, model: SeriesModel, pasts: Pasts) -> None:
        self.model, self.pasts = model, pasts

    @classmethod
    def fit(
        cls,
        frame: pd.DataFrame,
        times: np.ndarray,
        kinds: Mapping[str, Kind],
        context_spec: ContextSpec,
        spec: SeriesSpec,
        is_anomaly: np.ndarray,
        limit: int,
    ) -> "MemoryStream":
        model = fit_series(frame, times, kinds, context_spec, spec)
        return cls(model, learn_pasts(model, model.prepare(frame, times), is_anomaly, limit))

    @classmethod
    def restore(cls, bundle: SeriesBundle, limit: int) -> "MemoryStream":
        pasts = Pasts(bundle.model.features.numeric, limit)
        for key, content in bundle.pasts:
            pasts.load(key, content)
        pasts.count = len(pasts.entities)
        return cls(bundle.model, pasts)

    def judge(self, rows: SeriesRows) -> Judgement:
        return judge(self.model, self.pasts, rows)

    def explain(self, rows: SeriesRows, top: int) -> list[list[Reason]]:
        """The rows are judged on a copy of their entities' pasts, so the stream stays as it is."""
        require_top(top)
        own = self.pasts
        copy = Pasts(own.features, own.limit, lambda keys: own.dumps(key for key in keys if key in own.entities))
        judged = judge(self.model, copy, rows, with_bands=True)
        return [reasons[:top] for reasons in explain_rows(self.model, rows, judged, np.arange(len(rows)))]

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([self.model.summary(self.pasts.count)])
