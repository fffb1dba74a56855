import json
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from cppcoad import InputError
from tasks.audit.replay import replay
from tasks.audit.verify import verify
from tasks.detection import chunks, processor
from tasks.registry.versions import load_version
from tests.samples import sample_rows


class LoadChange:
    """Replaces `load` by its change since the row before."""

    def apply(self, rows, state):
        load = rows["load"].to_numpy()
        return rows.assign(load=np.diff(load, prepend=state.get("last", 0.0))), {"last": float(load[-1])}


def decide_with(transform, project, *batches):
    """No stored format holds a transform yet, so the champion gets it as it loads."""

    def load(*arguments):
        version = load_version(*arguments)
        return replace(version, model=replace(version.model, transform=transform))

    with patch.object(processor, "load_version", load):
        return project.decide(*batches)


def decisions_of(project):
    return project.decisions().drop(columns=["batch", "decided_at"])


def test_any_batching_decides_as_on_rows_transformed_beforehand(new_project, monkeypatch):
    """Each call of `decide` opens the ledger anew, as after a restart."""
    rows = sample_rows(250, seed=1).round(3)
    expected, whole, cut, chunked = map(new_project, ["expected", "whole", "cut", "chunked"])
    expected.decide(LoadChange().apply(rows, {})[0])
    decide_with(LoadChange(), whole, rows)
    # The last piece repeats ten rows, which must not reach the transform.
    for piece in (rows[:1], rows[1:90], rows[80:]):
        decide_with(LoadChange(), cut, piece)
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    decide_with(LoadChange(), chunked, rows)
    for project in (whole, cut, chunked):
        pd.testing.assert_frame_equal(decisions_of(project), decisions_of(expected), check_exact=True)
        with project.ledger.reading() as view:
            assert view.state.transform_state == {"last": rows.load.iloc[-1]}
            assert replay(project.settings, view)["ok"]
        assert verify(project.ledger)["ok"]


def test_the_state_is_rolled_back_with_a_quarantined_batch(project, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 100)
    good, bad = sample_rows(10, seed=1).round(3), sample_rows(250, seed=2).astype({"delay": str})
    bad.loc[240, "delay"] = "long"
    states = []

    class Watched(LoadChange):
        def apply(self, rows, state):
            states.append(state)
            return super().apply(rows, state)

    outcomes = decide_with(Watched(), project, good, bad)
    assert [outcome["outcome"] for outcome in outcomes] == ["decided", "quarantined"]
    assert states[-1] != project.ledger.state().transform_state == {"last": good.load.iloc[-1]}


def test_a_stream_without_a_transform_stores_no_state_for_one(project):
    project.decide(sample_rows(10, seed=1))
    with project.ledger.reading() as view:
        assert "transform" not in json.loads(view.state_text)


@pytest.mark.parametrize(
    "result, message",
    [
        (lambda rows: (rows[1:], {}), "dropped or reordered rows"),
        (lambda rows: (rows[::-1], {}), "dropped or reordered rows"),
        (lambda rows: (rows.drop(columns="load"), {}), "dropped the column 'load'"),
        (lambda rows: (rows, {"last": rows.load}), "not JSON"),
    ],
)
def test_a_transform_that_breaks_the_protocol_is_named_and_decides_nothing(project, result, message):
    class Faulty:
        def apply(self, rows, state):
            return result(rows)

    with pytest.raises(InputError, match=f"Faulty.*{message}"):
        decide_with(Faulty(), project, sample_rows(10, seed=1))
    assert project.decisions().empty
