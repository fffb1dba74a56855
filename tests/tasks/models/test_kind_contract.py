"""What every kind of model must do, from training to the words about it. A new kind gets an entry in `case`."""

from dataclasses import dataclass
from functools import partial
from html import unescape

import pandas as pd
import pytest

from cppcoad import InputError
from tasks.ledger.records.chain import BATCH, CHUNK
from tasks.models.gate import evaluate_challenger
from tasks.models.kinds import KINDS, kind_of, kind_of_settings, kind_of_stream
from tasks.models.loading import load_version
from tasks.models.mlflow.runs.tracker import Tracker
from tasks.models.protocol import ModelKind
from tasks.models.versions import local_copy
from tasks.operations.health.status import stream_status
from tasks.stream.audit.replay import replay
from tasks.stream.audit.show import describe_decision
from tasks.stream.audit.verify import verify
from tasks.stream.review.labelling import give_verdict
from tests.samples import Project, sample_rows, tamper


@dataclass
class Case:
    kind: ModelKind
    project: Project
    rows: pd.DataFrame
    """With some anomalies."""

    def first_alarm(self):
        return int(self.project.decisions().query("alarm == 1")["step"].iloc[0])


@pytest.fixture(params=KINDS, ids=lambda kind: kind.name)
def case(request):
    fixture = request.getfixturevalue
    made = {
        "tables": lambda: (fixture("project"), sample_rows(400, seed=1).drop(columns="attack")),
        "series": lambda: (fixture("series"), fixture("stream_rows")),
    }
    return Case(request.param, *made[request.param.name]())


@pytest.fixture
def decided(case):
    case.project.decide(case.rows[:200], case.rows[200:])
    return case


def test_all_that_it_leaves_is_known_as_its_own(decided):
    settings = decided.project.settings
    with decided.project.ledger.reading() as view:
        records = [view.model(1), view.newest(BATCH).body, view.newest(CHUNK).body]
        records += [describe_decision(settings, view, 1), stream_status(settings, view)]
        found = [*map(kind_of, records), kind_of_settings(settings), kind_of_stream(settings, view)]
        assert set(found) == {load_version(settings, view, 1).kind} == {decided.kind}


def test_a_trained_model_loads_with_the_inputs_of_its_settings_and_a_damaged_one_is_refused(case):
    settings = case.project.settings
    with case.project.ledger.reading() as view:
        record = view.model(1)
    content = local_copy(settings, record)
    loaded, wanted = case.kind.load(1, content, ()).inputs, case.kind.inputs(settings)
    assert loaded.signature == wanted.signature == record["signature"]
    assert loaded.layout(settings) == wanted.layout(settings)
    assert set(loaded.features) <= set(loaded.scored_columns) <= set(case.rows)
    with pytest.raises(InputError, match="no whole cppcoad model"):
        case.kind.load(1, content[: len(content) // 2], ())


def test_the_same_model_again_passes_the_gate_with_the_champions_figures(case):
    assert case.project.run("train", "--json").json["alias"] == "challenger"
    evidence = evaluate_challenger(case.project.settings, case.project.ledger, 2)
    assert evidence["passed"] and evidence["against"] == 1 and len(evidence["criteria"]) > 2
    assert evidence["challenger"] == evidence["champion"]


def test_batching_changes_no_decision(case, tmp_path):
    whole = case.project.copy(tmp_path / "whole")
    whole.decide(case.rows)
    case.project.decide(case.rows[:1], case.rows[1:150], case.rows[150:])
    expected, found = (each.decisions().drop(columns=["batch", "decided_at"]) for each in (whole, case.project))
    pd.testing.assert_frame_equal(found, expected)
    assert found["alarm"].any()


def test_a_batch_that_fails_leaves_no_decision(case):
    (outcome,) = case.project.decide(case.rows[["load"]].rename(columns={"load": "other"}))
    assert outcome["outcome"] == "quarantined" and case.project.decisions().empty
    assert verify(case.project.ledger)["ok"]


@pytest.mark.parametrize("first_batch", [1, 2])
def test_replay_repeats_its_decisions_and_finds_one_that_was_edited(decided, first_batch):
    def differences():
        with decided.project.ledger.reading() as view:
            result = replay(decided.project.settings, view, first_batch)
        assert result["decisions"] == len(decided.rows) - 200 * (first_batch - 1)
        return [(each["step"], each["column"]) for each in result["first"]]

    assert differences() == []
    tamper(decided.project, "UPDATE decisions SET score = score + 1 WHERE step = 250")
    assert differences() == [(250, "score")]


def test_its_cases_take_verdicts_and_give_examples_for_triage(decided):
    project, kind = decided.project, decided.kind
    with project.ledger.reading() as view:
        older, newest = kind.cases(view, 2)
    shown = [older.shown_step, newest.shown_step]
    assert older.step < newest.step and project.decisions().set_index("step")["alarm"][shown].all()
    give_verdict(project.settings, project.ledger, f"step:{newest.shown_step}", 1)
    with project.ledger.reading() as view:
        assert kind.cases(view, 2) == [older, newest._replace(label=1)]
        assert kind.verdicts_on_cases(view, {newest.shown_step: 1}) == {newest.step: 1}
        version = load_version(project.settings, view, 1)
        examples, none = (kind.examples(view, version, steps) for steps in ([older.step, newest.step], []))
    assert set(examples.index) == {older.step, newest.step} and list(none) == list(examples) and none.empty


def test_it_describes_its_model_its_stream_and_an_alarm(decided):
    kind, settings, step = decided.kind, decided.project.settings, decided.first_alarm()
    with decided.project.ledger.reading() as view:
        status, shown = stream_status(settings, view), describe_decision(settings, view, step)
        chunk, load = view.newest(CHUNK).body, partial(load_version, settings, view)
        assert any("It catches" in line for line in kind.describe_model(view.model(1)).expectations)
        assert kind.describe_batch(view.newest(BATCH).body).advice == []
        assert kind.usual(chunk, shown["context"], {}, lambda _: None) == {}
        assert set(kind.chart_style(chunk).features) <= set(load(1).inputs.features)
    assert f"guarantee {status['guarantee']}" in kind.describe_method(status)
    (topic, decision), *others = kind.narrate(shown)
    assert (
        topic == "Decision" and decision.startswith("ALARM") and {"Model", "Drivers", "Guarantee"} <= set(dict(others))
    )


def test_the_terminal_the_registry_and_the_report_expect_the_same_of_a_version(case):
    printed, tracker = case.project.run("train").stdout, Tracker(case.project.settings)
    assert case.project.run("report").exit_code == 0
    texts = printed, tracker.client.get_model_version(tracker.name, "2").description
    with case.project.ledger.reading() as view:
        expectations = case.kind.describe_model(view.model(2)).expectations
    for text in (*texts, unescape((case.project.folder / "report.html").read_text())):
        assert expectations and all(line in text for line in expectations)
