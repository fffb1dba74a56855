"""Alerts of the ledger's records, and their delivery."""

import time
from email.utils import formatdate

import pytest

from tasks.ledger.records.chain import Head
from tests.samples import sample_rows


def hooked(project, *overrides):
    return project.with_settings("alerts.webhook=${HOOK}", *overrides)


def send(project):
    """Any command that writes to the ledger publishes."""
    return project.run("add-nominal", project.write("nominal.csv", sample_rows(3, seed=50, anomaly_rate=0)))


def status(project):
    return project.run("status", "--json").json


def batches_told(webhook):
    return [message["details"]["name"] for message in webhook.accepted if message["event"] == "alarms"]


def refusing(name, answer):
    return lambda message: answer if message["details"].get("name") == name else 200


def test_each_kind_of_event_is_sent_once_and_in_order(on_each_database, webhook):
    from tasks.models.promotion import set_champion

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


def test_an_outage_loses_no_message_and_no_decision_and_is_told_afterwards(project, webhook):
    project, webhook.answer = hooked(project), lambda _: 503
    outcome = project.run("detect", project.write("rows.csv", sample_rows(200, seed=1)))
    assert outcome.exit_code == 0 and len(project.decisions()) == 200
    assert "503" in outcome.stderr and "secret-token" not in outcome.stderr
    assert len(webhook.received) == 3, "a try and two retries"
    checked = project.run("status", "--check")
    assert checked.exit_code == 1 and "status 503" in checked.stdout

    webhook.answer = lambda _: 200
    assert project.run("detect").exit_code == 0
    assert webhook.events == ["alarms", "failure", "failure"]
    assert webhook.problems == ["failure webhook open", "failure webhook cleared"]
    assert len({message["id"] for message in webhook.received[:5]}) == 1
    assert status(project)["healthy"]
    seq, digest = webhook.received[0]["ledger_head"].split(":")
    with project.ledger.reading() as view:
        assert view.head == Head(int(seq), digest)


@pytest.mark.parametrize("refusal", [400, 413])
def test_a_refused_message_is_set_aside_and_can_be_sent_again(project, webhook, refusal):
    project, webhook.answer = hooked(project), refusing("1.csv", refusal)
    project.decide(sample_rows(100, seed=1), sample_rows(100, seed=2))
    send(project)
    send(project)
    assert batches_told(webhook) == ["2.csv"] and len(webhook.received) == 3
    assert webhook.problems == ["failure set_aside open"]
    id = webhook.received[0]["id"]
    checked = project.run("status", "--check")
    assert checked.exit_code == 1 and f"status {refusal}" in checked.stdout and id in project.run("status").stdout
    assert project.run("resend", "--alerts").exit_code == 1
    assert project.run("resend", "--alerts", "no-such-id").exit_code == 2

    webhook.answer = lambda _: 200
    assert project.run("resend", "--alerts", id, "--json").json == {"sent": [id], "refused": {}}
    assert webhook.received[0] in webhook.accepted and webhook.problems[1:] == ["failure set_aside cleared"]
    assert status(project)["healthy"]


def test_a_webhook_that_refuses_all_gets_no_endless_news_of_that(project, webhook):
    project, webhook.answer = hooked(project), lambda _: 400
    project.decide(sample_rows(100, seed=1))
    for _ in range(3):
        send(project)
    assert [alert["event"] for alert in status(project)["set_aside_alerts"]].count("failure") == 1
    assert len(webhook.received) == 2
    webhook.answer = lambda _: 200
    assert len(project.run("resend", "--alerts", "--drop", "--json").json["dropped"]) == 2
    assert status(project)["healthy"] and batches_told(webhook) == []


@pytest.mark.parametrize(("others", "told"), [(200, ["2.csv"]), (500, [])], ids=["the message", "the webhook"])
def test_a_later_message_shows_what_an_error_500_is_about(project, webhook, others, told):
    project = hooked(project, "alerts.events=alarms")
    webhook.answer = lambda message: 500 if message["details"]["name"] == "1.csv" else others
    project.decide(sample_rows(100, seed=1), sample_rows(100, seed=2))
    for _ in range(8):
        send(project)
    assert batches_told(webhook) == told and len(status(project)["set_aside_alerts"]) == len(told)


def test_an_accepted_message_is_not_repeated_when_the_next_of_its_batch_fails(project, webhook):
    project, webhook.answer = hooked(project), lambda message: 503 if message["event"] == "drift" else 200
    project.decide(sample_rows(1500, seed=1, shift=2.5))
    send(project)
    webhook.answer = lambda _: 200
    send(project)
    assert webhook.events == ["alarms", "drift"]


def test_a_short_retry_after_is_sat_out(project, webhook):
    project, webhook.answer = hooked(project), lambda _: 200 if webhook.received else (429, {"Retry-After": "1"})
    project.decide(sample_rows(100, seed=1))
    send(project)
    assert webhook.events == ["alarms"] and webhook.times[1] - webhook.times[0] >= 1


@pytest.mark.parametrize("as_date", [False, True], ids=["seconds", "date"])
def test_a_long_retry_after_binds_later_runs(project, webhook, as_date, monkeypatch):
    wait = formatdate(time.time() + 600, usegmt=True) if as_date else "600"
    project, webhook.answer = hooked(project), lambda _: 200 if webhook.received else (429, {"Retry-After": wait})
    project.decide(sample_rows(100, seed=1))
    send(project)
    send(project)
    assert len(webhook.received) == 1
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 601)
    send(project)
    assert webhook.events == ["alarms"]


def test_a_check_that_only_warns_is_told_when_it_begins_to_fail(project, webhook):
    project = hooked(project, "missing.mcar=warn", "alerts.events=check")
    dead = {seed: sample_rows(300, seed=seed).assign(delay=None) for seed in (1, 2, 4)}
    project.decide(dead[1], dead[2], sample_rows(300, seed=3), dead[4])
    send(project)
    assert [message["details"]["name"] for message in webhook.accepted] == ["1.csv", "4.csv"]
    assert "delay" in webhook.accepted[0]["text"]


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
