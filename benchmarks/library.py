"""`Detector.detect` against the same forests' `predict_proba`, on rows that are grouped and cast beforehand.

`Detector.detect` is timed from a DataFrame of rows to one of decisions. The baseline is `predict_proba` alone, on rows
that are already split by context and cast to float32. The shipped forest avoids scikit-learn's cost for each call, so
it beats the baseline on small batches.

Our own time is spread evenly over gathering each context's rows, the p-values and the threshold rule.
"""

from collections.abc import Iterator

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from benchmarks.forests import Forests, bare_scores, by_context, fitted_forests, forests_of, model_of
from benchmarks.line import Line
from benchmarks.timing import medians
from cppcoad import Detector, oran
from cppcoad.scoring.forest import Forest

HISTORY_ROWS = 30_000


def lines(scale: float) -> Iterator[Line]:
    own = RandomForestClassifier(Forest.trees, max_depth=Forest.max_depth, min_samples_leaf=Forest.min_samples_leaf)
    large, small = (int(1_000_000 * scale), 3, 1.3), [(100, 100, 1.5), (1, 300, 1.5)]
    for name, score, races in (
        ("shipped forest", None, [large, *small]),
        ("own RandomForestClassifier", own, [large, *small]),
        ("own RandomForestClassifier of depth 5", RandomForestClassifier(max_depth=5), [large]),
    ):
        with fitted_forests() as fitted:
            detector = Detector(context=oran.CONTEXT, score=score).fit(oran.generate(HISTORY_ROWS), oran.LABEL)
        forests = forests_of(model_of(detector), fitted)
        for rows, rounds, target in races:
            yield Line(f"detect, batches of {rows:,}, {name}", *_race(detector, forests, rows, rounds), target)


def _race(detector: Detector, forests: Forests, rows: int, rounds: int) -> tuple[float, float]:
    batches = [oran.generate(rows, seed).drop(columns=oran.LABEL) for seed in range(1, rounds + 2)]
    ours_next, bare_next = iter(batches), iter([by_context(batch) for batch in batches])
    np.testing.assert_allclose(detector.detect(next(ours_next))["score"], bare_scores(forests, next(bare_next)))
    ours, bare = medians(
        rounds, lambda: detector.detect(next(ours_next)), lambda: bare_scores(forests, next(bare_next))
    )
    return ours, bare
