from functools import cache

import numpy as np
import pandas as pd
import pytest

from cppcoad.model.model import ContextModel, Model, Scored
from cppcoad.model.trust import Trust
from cppcoad.rows.contexts import POOLED, Contexts, ContextSpec
from cppcoad.rows.features import Features, infer_kinds
from cppcoad.stream.engine import StreamState, decide
from cppcoad.stream.pool import Pool


@pytest.fixture(scope="session")
def traffic():
    """Makes a table and its labels. Anomalies have a high `load`; the other features are noise."""

    def make(count, seed=0, rate=0.1):
        rng = np.random.default_rng(seed)
        is_anomaly, udp = rng.random(count) < rate, rng.random(count) < 0.5
        columns = {
            "protocol": np.where(udp, "UDP", "TCP"),
            "load": rng.normal(size=count) + udp + 6 * is_anomaly,
            "delay": rng.normal(10, 2, count),
            "secure": rng.random(count) < 0.7,
            "service": rng.choice(["web", "mail", "dns"], count, p=[0.6, 0.3, 0.1]),
        }
        return pd.DataFrame(columns), is_anomaly

    return make


@pytest.fixture(scope="session")
def prepared():
    """Turns a table into the rows that a scorer or a twin gets."""

    def prepare(frame):
        return Features.fit(frame, infer_kinds(frame), np.zeros(len(frame), dtype=bool)).prepare(frame)

    return prepare


@pytest.fixture(scope="session")
def model_of():
    """A model that holds only what the engine reads: a twin's scores, and real ones to judge it by."""

    def build(twin_scores, holdout, decay=5.0):
        trust = Trust.measure(np.sort(twin_scores), holdout, decay, 0.5)
        context_model = ContextModel("all", None, trust, trust.holdout, np.empty((3, 0)), np.empty(0), len(holdout))
        return Model(None, ContextSpec(), {POOLED: context_model}, np.empty(0))

    return build


@pytest.fixture(scope="session")
def run_stream():
    """Decides scores from the start of a stream. `contexts` gives each one's key."""

    def run(model, policy, scores, store, contexts=None, degraded=None):
        keys, codes = np.unique([POOLED] * len(scores) if contexts is None else contexts, return_inverse=True)
        scored = Scored(Contexts(codes, keys.tolist(), keys.tolist()), np.asarray(scores, dtype=float))
        return decide(model, policy, scored, Pool(store), StreamState(), degraded)[0]

    return run


@pytest.fixture(scope="session")
def source(traffic):
    """A calibration source whose rows depend on `start` alone, as those of a table do."""
    table = traffic(40_000, seed=99, rate=0)[0]
    rows_of = cache(lambda context: table if context is None else table[table["protocol"] == context])
    return lambda context, count, start: rows_of(context).iloc[start : start + count]
