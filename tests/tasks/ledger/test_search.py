"""The indexed searches and partial reads give what reading everything gives."""

from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd

from tasks.ledger.decisions import chunk_writing
from tasks.ledger.decisions import chunks as stored_inputs
from tasks.ledger.decisions.chunks import chunk_inputs, chunk_of, inputs_at
from tasks.ledger.entities.incidents import newest_incidents
from tasks.ledger.entities.search import IncidentFilter, count_matches, search_alarms, search_incidents
from tasks.stream.review.labelling import give_verdict
from tests.samples import sample_rows

LABELS = {"anomaly": 1, "nominal": 0, "none": -1}


def partly_labelled(count, seed):
    rows, rng = sample_rows(count, seed, anomaly_rate=0.2), np.random.default_rng(seed)
    return rows.assign(attack=rng.choice(np.array([0, 1, None]), count, p=[0.2, 0.3, 0.5]))


def with_late_verdicts(project, steps):
    """The labels by step, after verdicts that add to them, overrule them, or are taken back."""
    settings, ledger = project.settings, project.ledger
    for step, label in [*zip(steps, [0, 1, 0, 1, 0, 1], strict=False), (steps[0], None), (steps[1], 0)]:
        give_verdict(settings, ledger, f"step:{step}", label)
    return project.decisions().set_index("step")["label"].fillna(-1)


def paged(search):
    found, before = [], None
    while page := search(before):
        found, before = found + page, page[-1]
    return found


def test_incidents_are_found_by_any_mix_of_filters(on_each_database):
    project = on_each_database.with_settings("data.time=at", "data.entity=host", "incidents.gap=5h")
    rows = partly_labelled(200, 1).assign(host=np.resize(["Web", "db", "web", "x"], 200))
    rows["at"] = pd.date_range("2026-01-05", periods=200, freq="h")
    rows.loc[[120, 196, 197], ["load", "delay"]] = 9
    # An entity that falls silent keeps its incident open, far down the list.
    rows.loc[120, "host"] = "gone"
    project.decide(rows[:70], rows[70:])
    with project.ledger.reading() as view:
        everything = newest_incidents(view, None)
    labels = with_late_verdicts(project, [each["peak_step"] for each in everything[::3]])
    assert len(everything) > 15 and sum(each["is_open"] for each in everything) > 1
    filters = product(
        [None, ["web"], ["nobody"], ["db", "gone"], [*"abcdefghijklmnopqrstuvwx"]],
        [None, datetime(2026, 1, 9)],
        [None, True, False],
        [None, *LABELS],
    )
    with project.ledger.reading() as view:
        for only in (IncidentFilter(*each) for each in filters):
            expected = [
                each["number"]
                for each in everything
                if (only.keys is None or each["entity"].lower() in only.keys)
                and (only.since is None or each["is_open"] or pd.Timestamp(each["end"], unit="us") >= only.since)
                and only.is_open in (None, each["is_open"])
                and (only.verdict is None or labels[each["peak_step"]] == LABELS[only.verdict])
            ]
            found = paged(lambda n, only=only: [each.incident["number"] for each in search_incidents(view, only, n, 3)])
            assert found == expected and count_matches(view, only, 5) == min(len(expected), 5), only


def test_lone_alarms_are_found_and_rows_are_read_across_groups(on_each_database, monkeypatch):
    for module in (chunk_writing, stored_inputs):
        monkeypatch.setattr(module, "ROW_GROUP", 16)
    project = on_each_database
    project.decide(partly_labelled(200, 2))
    alarms = project.decisions().query("alarm == 1")["step"].tolist()[::-1]
    labels = with_late_verdicts(project, alarms[::4])
    with project.ledger.reading() as view:
        for verdict in (None, *LABELS):
            only = IncidentFilter(verdict=verdict, since=datetime(2000, 1, 1))
            found = paged(lambda n, only=only: [each["step"] for each in search_alarms(view, only, n, 3)])
            assert found and found == [step for step in alarms if not verdict or labels[step] == LABELS[verdict]]
        assert search_alarms(view, IncidentFilter(since=datetime(9000, 1, 1)), None, 3) == []
        chunk, steps = chunk_of(view, 1), [200, 17, 16, 100]
        whole = chunk_inputs(view, chunk).iloc[np.array(steps) - 1].reset_index(drop=True)
        pd.testing.assert_frame_equal(inputs_at(view, chunk, steps), whole)
