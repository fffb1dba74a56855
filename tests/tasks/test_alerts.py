import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tasks.alerts.webhook import WebhookError, send_alerts
from tasks.ledger.chain import Head
from tasks.registry.promotion import set_champion
from tests.samples import sample_rows


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def webhook(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.status = [], 200
        monkeypatch.setenv("HOOK", f"http://127.0.0.1:{server.server_port}/secret-token")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def hooked(project, *overrides):
    return project.with_settings("alerts.webhook=${HOOK}", *overrides)


def send(project):
    send_alerts(project.settings, project.ledger)


def test_each_kind_of_event_is_sent_once_and_in_order(on_each_database, webhook):
    project = hooked(on_each_database)
    project.decide(sample_rows(1500, seed=1, shift=2.5), sample_rows(5, seed=2).drop(columns="load"))
    with project.ledger.writing() as writer:
        set_champion(writer, 1, "force", "a test", None)
    project.with_settings("calibration.mode=fresh").decide(sample_rows(5, seed=4))
    send(project)
    send(project)
    events = [message["event"] for message in webhook.received]
    assert events == ["alarms", "drift", "quarantine", "promotion", "low_pool"]
    assert "ran dry" in webhook.received[-1]["text"]
    assert len({message["id"] for message in webhook.received}) == len(events)
    alarms = webhook.received[events.index("alarms")]
    assert alarms["details"]["first_alarms"][0]["reasons"] and "(usually" in alarms["text"]


def test_a_pool_that_turns_low_is_reported_once(project, webhook):
    project = hooked(project, "calibration.mode=fresh", "alerts.events=low_pool", "alerts.low_pool_steps=100000")
    quiet = sample_rows(25, seed=1, anomaly_rate=0, shift=-1)
    project.decide(quiet[:20], quiet[20:])
    send(project)
    assert [message["event"] for message in webhook.received] == ["low_pool"]
    assert all(0 < pool["lasts_rows"] < 100_000 for pool in project.run("status", "--json").json["contexts"])


def test_an_outage_loses_no_message_and_no_decision(project, webhook):
    project, webhook.status = hooked(project), 503
    outcome = project.run("detect", project.write("rows.csv", sample_rows(200, seed=1)))
    assert outcome.exit_code == 0 and len(project.decisions()) == 200
    assert "503" in outcome.stderr and "secret-token" not in outcome.stderr
    assert "webhook is" in project.run("status").stdout
    assert len(webhook.received) == 3, "a try and two retries"
    with pytest.raises(WebhookError):
        send(project)

    webhook.status = 200
    assert project.run("detect").exit_code == 0
    assert len(webhook.received) == 5 and len({message["id"] for message in webhook.received}) == 1
    assert project.run("status", "--json").json["healthy"]
    seq, digest = webhook.received[0]["ledger_head"].split(":")
    with project.ledger.reading() as view:
        assert view.head == Head(int(seq), digest)


def test_adding_a_webhook_later_brings_no_flood(project, webhook):
    project.decide(sample_rows(200, seed=1))
    send(project)
    send(hooked(project))
    assert webhook.received == []


def test_in_slack_form_users_text_pings_nobody(project, webhook):
    project = hooked(project, "alerts.format=slack")
    project.decide(sample_rows(200, seed=1).assign(protocol="<!channel>"))
    send(project)
    (message,) = webhook.received
    assert "&lt;!channel&gt;" in message["text"] and "<" not in message["text"] and message["id"] in message["text"]
