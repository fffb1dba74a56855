import re

import pytest

from cppcoad.errors import CppcoadError
from tasks.ledger.wording.phrases import describe_reason
from tasks.models.promotion import record_gate_outcome, roll_back
from tasks.stream.audit.show import describe_decision
from tests.samples import sample_rows
from tests.tasks.report.pages import element, page_of, words


def add_version(project, **changes):
    """A second model record, which costs no training."""
    with project.ledger.writing() as writer:
        writer.append("model", writer.find("model", 1).body | {"version": 2} | changes, 2)


def test_a_labelled_stream_gets_every_chart_and_the_ledgers_own_figures(project):
    project.decide(sample_rows(300, seed=1))
    page, decided = page_of(project), project.decisions()
    alarms = decided[decided["alarm"] == 1]
    assert page.count('role="img"') == 5
    assert f"Alarms {len(alarms)} in 300 rows and 1 batch" in words(page)
    assert "single steps may exceed the target" in words(element(page, "sfdr"))
    assert "queries are saved, not rows" in words(element(page, "saving"))
    assert re.findall(r"step (\d+)", element(page, "alarms")) == [str(step) for step in alarms["step"][::-1][:15]]
    with project.ledger.reading() as view:
        assert words(element(page, "head")) == f"{view.head.seq}:{view.head.hash}"


def test_without_labels_sfdr_and_power_are_unknown(project):
    project.decide(sample_rows(100, seed=1).drop(columns="attack"))
    page = page_of(project)
    assert "Mean sFDR unknown" in words(page) and "Recall unknown" in words(page)
    for chart in ("sfdr", "power"):
        assert "Unknown" in element(page, chart) and "<path" not in element(page, chart)


def test_partial_labels_give_bands_and_their_share(project):
    rows = sample_rows(200, seed=1)
    project.decide(rows[:50], rows[50:].drop(columns="attack"))
    page = page_of(project)
    assert re.search(r"Mean sFDR [\d.]+ to [\d.]+", words(page))
    assert "25.0% of rows labelled" in words(page)
    assert all('class="band blue"' in element(page, chart) for chart in ("sfdr", "power"))


def test_a_method_without_a_guarantee_says_so_and_claims_no_saving(project):
    project = project.with_settings("detection.method=c-po-coad")
    project.decide(sample_rows(100, seed=1))
    page = page_of(project)
    assert words(element(page, "health")).startswith(
        "The pipeline needs attention The method c-po-coad has no guarantee"
    )
    assert "100 decisions of 100 had no guarantee" in words(element(page, "guarantee"))
    assert "Nothing holds this method to the target" in words(element(page, "sfdr"))
    assert "Queries saved 0%" in words(page)


def test_streams_with_no_champion_no_rows_and_one_row(project):
    untrained = words(page_of(project.with_settings("stream=other")))
    assert "There is no champion" in untrained and "no record of this stream" in untrained
    empty = page_of(project)
    assert words(element(empty, "health")).startswith("The pipeline is healthy")
    assert "No decisions yet" in words(element(empty, "charts"))
    project.decide(sample_rows(1, seed=1))
    page = page_of(project)
    assert page.count('role="img"') == 5
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_drift_is_listed_and_shaded(project):
    project.decide(sample_rows(600, seed=1, shift=3))
    page = page_of(project)
    assert "Drift in" in element(page, "health")
    assert "pool drift" in element(page, "contexts") and "pool drift" in element(page, "checks")
    assert 'class="haze amber"' in element(page, "evidence")


def test_promotions_are_listed_with_their_evidence_and_marked(project):
    project.decide(sample_rows(50, seed=1))
    add_version(project)
    criteria = [{"name": "power", "met": False, "detail": "0.2 against 0.6"}]
    evidence = {"passed": False, "criteria": criteria, "against": 1, "rows": 900, "planted_anomalies": False}
    record_gate_outcome(project.ledger, 2, evidence, "weekly", "ana")
    record_gate_outcome(project.ledger, 2, None, "urgent", "bo")
    project.decide(sample_rows(50, seed=2))
    roll_back(project.ledger, "worse")
    page = page_of(project)
    history = words(element(page, "history"))
    assert re.search("after a rollback.*without the gate.*No comparison.*turned down.*first champion", history)
    assert "not met power: 0.2 against 0.6 Judged on 900 rows kept from training, against version 1." in history
    assert re.findall(r'<text class="marker" x="([\d.]+)%"[^>]*>(\w+)', element(page, "sfdr")) == [("50.00", "v2")]


def test_of_a_thousand_contexts_those_in_trouble_are_shown(project):
    project.decide(sample_rows(20, seed=1))
    add_version(project, names={f"cell {number}": f"cell {number}" for number in range(998)})
    record_gate_outcome(project.ledger, 2, None, "more contexts", "ana")
    page = page_of(project)
    assert "50 of 1,000 contexts" in words(element(page, "contexts"))
    assert element(page, "contexts").count("pool small") == 50
    assert len(page) < 100_000


def test_the_size_does_not_grow_with_the_stream(project):
    project.decide(sample_rows(5000, seed=1))
    short = page_of(project)
    project.decide(sample_rows(10_000, seed=2))
    long = page_of(project)
    assert len(long) < min(200_000, 1.25 * len(short))
    assert "about 25 steps" in words(long)


def test_reasons_that_were_not_stored_are_worked_out_or_said_to_be_lacking(project, monkeypatch):
    def unloadable(*_):
        raise CppcoadError("The model is gone.")

    project.decide(sample_rows(600, seed=1, anomaly_rate=0.6))
    last = int(project.decisions().query("alarm == 1")["step"].iloc[-1])
    with project.ledger.reading() as view:
        assert describe_decision(project.settings, view, last)["reasons"] is None
        reasons = describe_decision(project.settings, view, last, explain=True)["reasons"]
    assert describe_reason(reasons[0]) in words(element(page_of(project), "alarms"))
    monkeypatch.setattr("tasks.report.tables.alarms.load_version", unloadable)
    assert "cannot be loaded" in element(page_of(project), "alarms")


def test_a_failed_write_leaves_the_earlier_report(project, monkeypatch):
    def full_disk(_):
        raise OSError("no space")

    earlier = page_of(project)
    project.decide(sample_rows(10, seed=1))
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        page_of(project)
    assert (project.folder / "report.html").read_text(encoding="utf-8") == earlier


def test_the_command_writes_the_file_and_leaves_the_ledger_alone(project):
    project.decide(sample_rows(20, seed=1))
    head = project.run("status", "--json").json["ledger_head"]
    assert "Wrote report.html, on 20 decisions." in project.run("report").stdout
    summary = project.run("report", "-o", "out/today.html", "--json").json
    assert (summary["steps"], summary["ledger_head"]) == (20, head)
    assert summary["bytes"] == (project.folder / "out/today.html").stat().st_size
    assert project.run("report", "-o", "out").exit_code == 2
