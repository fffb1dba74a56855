"""The console's pages, on a real ledger."""

import html
import re
import time

import httpx
import pandas as pd
import pytest

from flows.runtime import console as runtime
from flows.runtime.servers import listen, url_of
from tasks.base.links import serving_at
from tasks.models.promotion import record_gate_outcome, set_champion
from tasks.operations.alerts.delivery import send_alerts
from tests.samples import SETTINGS, Project, sample_rows, tamper
from tests.tasks.report.pages import element, words

HOSTILE = "\"'><img src=x onerror=alert(1)>{{ 7 * 7 }}\u202e"
AS_JSON = {"Accept": "application/json"}


def page(client, path, status=200):
    answer = client.get(path)
    assert answer.status_code == status, words(answer.text)
    return answer.text


def all_pages(client, path, pattern):
    found = []
    while path:
        text = page(client, path)
        found.append(list(map(int, re.findall(pattern, text))))
        path = (older := re.search(r'rel="next" href="([^"]+)"', text)) and html.unescape(older[1])
    return found


def alarm_steps(project):
    return project.decisions().query("alarm == 1")["step"].tolist()[::-1]


@pytest.fixture(scope="module")
def with_times(trained, tmp_path_factory):
    project = trained.copy(tmp_path_factory.mktemp("times") / "project")
    project = project.with_settings("data.time=at", "incidents.gap=1h")
    rows = sample_rows(300, seed=1).drop(columns="attack")
    rows.loc[200:214, ["load", "delay"]] = 9
    project.decide(rows.assign(at=pd.date_range("2026-01-05", periods=300, freq="h")))
    return project


def test_a_stream_without_a_model_says_what_to_do(console, cppcoad, tmp_path):
    (tmp_path / "cppcoad.yaml").write_text(SETTINGS)
    client = console(Project(tmp_path, cppcoad))
    for path in ("/", "/review", "/models"):
        assert "No model yet cppcoad train" in words(page(client, path))
    assert "No decisions yet" in page(client, "/incidents")
    for path in ("/incidents/1", "/decisions/1", "/models/1", "/decisions/" + "9" * 30, "/decisions?id=x", "/static/x"):
        assert "Not found" in page(client, path, 404)


def test_a_ledger_that_is_down_is_told_on_every_page(console, decided):
    client = console(decided)
    assert "Newest alarms" in page(client, "/")
    (decided.settings.home / "ledger.db").write_bytes(b"damaged" * 1000)
    assert "The pipeline needs attention" in page(client, "/", 503)
    for path in ("/incidents", "/review", "/models", "/decisions/1"):
        assert "ledger" in words(page(client, path, 503))


def test_a_fault_shows_no_traceback(console, decided):
    tamper(decided, "UPDATE records SET body = '{}' WHERE kind = 'part'")
    text = words(page(console(decided), "/decisions/1", 500))
    assert "a fault in cppcoad" in text and "KeyError" not in text


def test_paging_lists_each_lone_alarm_once(console, decided_once):
    client = console(decided_once)
    pages = all_pages(client, "/incidents?verdict=none&since=24h", r'href="/decisions/(\d+)"')
    assert len(pages) > 2 and [step for steps in pages for step in steps] == alarm_steps(decided_once)
    assert "Nothing matches" in page(client, "/incidents?verdict=anomaly")
    assert "'Since' takes today" in words(page(client, "/incidents?since=soon", 400))
    assert "whole number" in page(client, "/incidents?before=-1", 400)


def test_a_verdict_is_signed_shown_and_can_be_taken_back(console, decided):
    client, step = console(decided), alarm_steps(decided)[0]
    path = client.get("/decisions", params={"id": f"1-{step - 1}"}).headers["location"]
    assert path == f"/decisions/{step}" and "usually" in element(page(client, path), "reasons")
    client.post("/name", data={"name": "Zoë; Ng"})
    given = client.post("/verdicts", data={"id": f"step:{step}", "label": "nominal", "back": path})
    assert re.search("nominal .* Take back .* by Zoë; Ng", words(page(client, given.headers["location"])))
    assert all_pages(client, "/incidents?verdict=nominal", r'href="/decisions/(\d+)"') == [[step]]
    client.post("/verdicts", data={"id": f"step:{step}", "label": "none"})
    assert decided.decisions()["label"].isna().all() and "Take back" not in page(client, path)
    for fields in ({"id": "nobody", "label": "anomaly"}, {"id": "1-1", "label": "maybe"}, {"id": "1-1"}):
        answer = client.post("/verdicts", data=fields, headers=AS_JSON)
        assert answer.status_code == 400 and answer.json()["error"]


def test_a_verdict_during_a_batch_is_shown_at_once_and_entered_after_it(decided, monkeypatch):
    monkeypatch.setattr(runtime, "_TICK_SECONDS", 0.05)
    with (
        listen() as listener,
        runtime.console_running(decided.settings, listener),
        httpx.Client(base_url=url_of(listener), trust_env=False, timeout=60) as client,
    ):
        with decided.ledger.writing():
            assert client.post("/verdicts", data={"id": "step:7", "label": "anomaly"}, headers=AS_JSON).json()["queued"]
            assert words(element(page(client, "/decisions/7"), "verdict")) == "anomaly saved, waits for the batch"
        deadline = time.monotonic() + 60
        while decided.decisions()["label"][6] != 1:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_an_incident_has_its_chart_its_alarms_and_one_verdict(console, with_times, tmp_path):
    project = with_times.copy(tmp_path / "project")
    client, decisions = console(project), project.decisions()
    number = int(decisions["incident"][205])
    path, steps = f"/incidents/{number}", decisions.query("incident == @number")["step"].tolist()[::-1]
    assert 'class="dots red"' in element(page(client, path), "metric-1")
    assert "errors, by time" in page(client, f"{path}?feature=errors")
    pages = all_pages(client, path, r'<th scope="row"><a href="/decisions/(\d+)"')
    assert len(pages) == 2 and pages[0] + pages[1] == steps
    client.post("/verdicts", data={"incident": number, "label": "anomaly"})
    assert project.decisions().query("label == 1")["step"].tolist()[::-1] == steps
    assert all_pages(client, "/incidents?verdict=anomaly&state=closed", r'href="/incidents/(\d+)"') == [[number]]


def test_a_spot_check_gives_no_hint_of_what_was_decided(console, with_times, tmp_path):
    client = console(with_times.copy(tmp_path / "project"))
    cards = re.findall(r"<article.*?</article>", page(client, "/review"), re.DOTALL)
    checks = [card for card in cards if 'data-kind="spot check"' in card]
    assert 0 < len(checks) < len(cards) and "card panel current" in cards[0]
    assert all("blind=1" in card and "Audit trail" not in card and 'class="why"' not in card for card in checks)
    assert "<table" in cards[0] and 'class="why"' in page(client, "/decisions/206/values")
    values = page(client, "/decisions/206/values?blind=1")
    assert "<table" in values and 'class="why"' not in values
    assert "alarm" in page(client, "/decisions/206/chart")
    blind = page(client, "/decisions/206/chart?blind=1")
    assert "this row" in blind and not re.search("alarm|incident|red", blind)


def test_a_model_shows_the_evidence_of_the_gate(console, project):
    with project.ledger.writing() as writer:
        writer.append("model", writer.find("model", 1).body | {"version": 2}, 2)
    criterion = {"name": "power", "met": False, "detail": "0.2 against 0.9"}
    sides = {"challenger": {"recall": 0.25, "recall_se": 0.01}, "champion": {"recall": 0.75, "recall_se": 0.02}}
    evidence = {
        "passed": False,
        "criteria": [criterion],
        "against": 1,
        "rows": 500,
        "planted_anomalies": False,
        **sides,
    }
    record_gate_outcome(project.ledger, 2, evidence, "ada", "a trial")
    client = console(project)
    assert re.search("Version 2 .* turned down. not met power: .* Version 1 champion", words(page(client, "/models")))
    assert "This version Version 1 Recall 0.250 ± 0.010 0.750 ± 0.020" in words(page(client, "/models/2"))


def test_users_text_stays_text_on_every_page(console, project):
    rows = sample_rows(1, seed=2, anomaly_rate=1, shift=4).drop(columns="attack")
    project.decide(project.write("<img>.csv", rows.assign(id=HOSTILE, protocol=HOSTILE, port=HOSTILE)))
    with project.ledger.writing() as writer:
        set_champion(writer, 1, "force", HOSTILE, None)
    client = console(project)
    client.post("/name", data={"name": HOSTILE})
    for path in ("/", "/incidents", "/decisions/1", "/review", "/models/1", f"/incidents?since={HOSTILE}"):
        text = client.get(path).text.partition("<main")[2].partition("</main>")[0]
        assert "&lt;img src=x" in text and "<img" not in text and "\u202e" not in text, path
    review = page(client, "/review")
    assert review.count("<img") == 1
    client.post(html.unescape(re.search(r'action="(/verdicts[^"]+)"', review)[1]), data={"label": "anomaly"})
    assert project.decisions()["label"].tolist() == [1]


def test_each_alert_links_to_a_page_that_exists(console, with_times, webhook, tmp_path, monkeypatch):
    monkeypatch.setenv("CPPCOAD_CONSOLE_TOKEN", "never-in-a-link")
    project = with_times.copy(tmp_path / "project")
    project = project.with_settings("alerts.webhook=${HOOK}", "alerts.events=alarms,incident,promotion,quarantine")
    project.decide(sample_rows(5, seed=2).drop(columns="load"))
    with serving_at(project.settings, "http://127.0.0.1:4321", "console"):
        send_alerts(project.settings, project.ledger)
    links = {message["event"]: message["link"].removeprefix("http://127.0.0.1:4321") for message in webhook.received}
    assert re.fullmatch(r"/incidents/\d+", links["incident"])
    assert (links["alarms"], links["quarantine"]) == ("/incidents", "/")
    with project.ledger.writing() as writer:
        set_champion(writer, 1, "force", "a test", None)
    public = project.with_settings("alerts.format=slack", "serve.url=https://anomalies.example")
    send_alerts(public.settings, public.ledger)
    assert "\nhttps://anomalies.example/models/1\nid " in webhook.received[-1]["text"]
    assert "never-in-a-link" not in str(webhook.received)
    for path in (*links.values(), "/models/1"):
        page(console(project), path)


def test_archived_decisions_keep_their_pages_with_and_without_their_inputs(console, decided):
    alarm = int(decided.decisions().query("alarm == 1")["step"].iloc[-1])
    decided.archive()
    client = console(decided)
    assert "Nothing has alarmed lately" in client.get("/").text and "are archived" in client.get("/incidents").text
    assert client.get("/decisions", params={"id": "1-6"}).headers["location"] == "/decisions/7"
    assert "secure" in client.get(f"/decisions/{alarm}").text
    decided.archive("archive.drop_inputs_after=0s")
    for path in (f"/decisions/{alarm}", "/decisions/7?explain=1"):
        assert "dropped for their age" in client.get(path).text
    assert client.get("/review").status_code == 200
