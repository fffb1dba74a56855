"""`Detector.recommended().detect` against its scorers alone, and against the default `Detector`.

It decides 1,000,000 rows. There are three baselines: `predict_proba` of its trees, as in `library`; the shipped scorer
alone, on rows that are already imputed and split; and the paper's preset, fitted on the same history.

The largest part of our own time is the rule `bh`, which must be a loop: each query depends on the threshold, and the
threshold on the queries before it.
"""

from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.forests import by_context, model_of
from benchmarks.library import HISTORY_ROWS
from benchmarks.line import Line
from benchmarks.timing import medians
from cppcoad import Detector, oran
from cppcoad.scoring.ensemble import TreeEnsemble

_TARGETS = {"predict_proba of the same trees": 1.3, "its scorers as shipped": 1.3, "the default Detector": 5}


def lines(scale: float) -> Iterator[Line]:
    history, stream = oran.generate(HISTORY_ROWS), oran.generate(int(1_000_000 * scale), 1).drop(columns=oran.LABEL)
    yield from _race("labelled", history, oran.LABEL, stream)
    yield from _race("clean", history[history[oran.LABEL] == 0].drop(columns=oran.LABEL), None, stream)


def _race(kind: str, history: pd.DataFrame, label: str | None, stream: pd.DataFrame) -> Iterator[Line]:
    with patch.object(TreeEnsemble, "holding", autospec=True, side_effect=TreeEnsemble.holding) as holding:
        ours, default = (build(context=oran.CONTEXT).fit(history, label) for build in (Detector.recommended, Detector))
    model = model_of(ours)
    rows = model.features.prepare(stream)
    groups = {key: rows.take(positions) for key, positions in model.contexts(stream).groups().items()}
    baselines: dict[str, Callable[[], object]] = {
        "its scorers as shipped": lambda: [model.scorer(key).anomaly_score(own) for key, own in groups.items()],
        "the default Detector": lambda: default.detect(stream),
    }
    if isinstance(ensemble := model.context_models[""].scorer, TreeEnsemble):
        classifiers, split = holding.call_args.args[1:], by_context(stream)
        indicators = np.eye(len(ensemble.contexts), dtype=np.float32)
        inputs = [
            np.hstack([split[key][1], np.tile(indicator, (len(split[key][1]), 1))])
            for key, indicator in zip(ensemble.contexts, indicators, strict=True)
        ]
        baselines["predict_proba of the same trees"] = lambda: [c.predict_proba(x) for c in classifiers for x in inputs]
    whole, *others = medians(5, lambda: ours.detect(stream), *baselines.values())
    for name, seconds in zip(baselines, others, strict=True):
        yield Line(f"recommended, {kind} history, against {name}", whole, seconds, _TARGETS[name])
