"""Who gets in. Host names here are only headers: no request leaves the process or its own loopback socket."""

import time

import httpx
import pytest

from cppcoad.errors import InputError
from flows.runtime.console import answering
from flows.runtime.servers import listen, url_of
from flows.web.access import SESSION_SECONDS, TOKEN_VARIABLE
from flows.web.guard import MOST_BYTES

TOKEN = "a-token-for-the-tests-ü"
VERDICT = {"id": "step:1", "label": "anomaly"}
PUBLIC = "serve.url=https://anomalies.example/"


def has_verdict(project):
    return bool(project.decisions()["label"].notna().any())


def test_without_the_token_every_route_is_closed(console, decided):
    client = console(decided, TOKEN)
    routes = [route for route in client.app.routes if not route.path.startswith(("/static", "/sign-in"))]
    assert len(routes) > 10
    for route in routes:
        answer = client.request(max(route.methods - {"HEAD"}), route.path.replace("{number}", "1"), data=VERDICT)
        assert answer.status_code == 401 and 'type="password"' in answer.text and "default" not in answer.text
    for header in (b"Bearer wrong", b"Bearer ", b"Basic " + TOKEN.encode()):
        assert client.get("/models", headers={"Authorization": header}).status_code == 401
    assert client.post("/sign-in", data={"token": TOKEN[:-1]}).status_code == 401
    assert client.post("/sign-in", params={"token": TOKEN}).status_code == 401
    assert not has_verdict(decided)
    assert console(decided, "plain").get("/models", headers={"Authorization": "Bearer plain"}).status_code == 200


def test_a_session_lasts_until_it_expires_or_the_token_changes(console, decided_once, monkeypatch):
    client, other = console(decided_once, TOKEN), console(decided_once, "another")
    answer = client.post("/sign-in", data={"token": TOKEN, "back": "/models?before=9"})
    cookie = answer.headers["set-cookie"]
    assert answer.headers["location"] == "/models?before=9"
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and TOKEN[:10] not in cookie
    assert client.get("/models").status_code == 200
    session = cookie.partition(";")[0]
    assert other.get("/models", headers={"Cookie": session}).status_code == 401
    assert client.get("/models", headers={"Cookie": session.replace("=1", "=2", 1)}).status_code == 401
    next_week = time.time() + SESSION_SECONDS + 1
    with monkeypatch.context() as later:
        later.setattr(time, "time", lambda: next_week)
        assert client.get("/models", headers={"Cookie": session}).status_code == 401
    client.post("/sign-out")
    assert client.get("/models").status_code == 401


@pytest.mark.parametrize("back", ["//other.example", "/\\other.example", "https://other.example", "/\t/other.example"])
def test_no_form_leads_to_another_site(console, decided_once, back):
    assert console(decided_once).post("/name", data={"back": back}).headers["location"] == "/"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9"}, 200),
        ({"Host": "[::1]:4280"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Host": "rebound.example@localhost"}, 403),
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
    ],
)
def test_without_a_token_only_this_machine_is_answered(console, decided_once, headers, status):
    assert console(decided_once).get("/models", headers=headers).status_code == status


def test_a_write_from_another_site_changes_nothing(console, decided):
    client = console(decided)
    for headers in (
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:5000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert client.post("/verdicts", data=VERDICT, headers=headers).status_code == 403
    assert client.get("/verdicts", params=VERDICT).status_code == 405
    assert not has_verdict(decided)
    client.post("/verdicts", data=VERDICT, headers={"Origin": "http://127.0.0.1:4280", "Sec-Fetch-Site": "same-origin"})
    assert has_verdict(decided)


def test_a_public_address_needs_the_token_and_then_works_behind_a_proxy(console, decided_once):
    public = decided_once.with_settings(PUBLIC)
    for closed in (console(public), console(decided_once, address="192.0.2.1")):
        assert (answer := closed.get("/models")).status_code == 403 and TOKEN_VARIABLE in answer.text
    client, proxied = console(public, TOKEN), {"Origin": "https://anomalies.example", "X-Forwarded-For": "192.0.2.1"}
    assert "Secure" in client.post("/sign-in", data={"token": TOKEN}, headers=proxied).headers["set-cookie"]
    assert client.get("/", headers={"Host": "anomalies.example"}).status_code == 401
    assert client.get("/", headers={"Host": "rebound.example"}).status_code == 403
    with pytest.raises(InputError, match="no path"):
        _ = decided_once.with_settings(f"{PUBLIC}console").settings


def test_even_a_refusal_forbids_frames_and_foreign_scripts(console, decided_once):
    client = console(decided_once)
    for answer in (client.get("/models"), client.get("/nowhere"), client.get("/", headers={"Host": "rebound.example"})):
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_the_command_does_not_start_in_public_without_a_token(decided_once, monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    monkeypatch.setattr("flows.cli.console.stop_on_signals", lambda: None)  # They are the test runner's.
    outcome = decided_once.with_settings(PUBLIC).run("console", "--port=0")
    assert outcome.exit_code == 2 and TOKEN_VARIABLE in outcome.stderr
    with listen() as taken:
        assert "is not free" in decided_once.run("console", f"--port={taken.getsockname()[1]}").stderr


def test_the_probes_stay_open_beside_a_closed_console(decided_once, monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    settings = decided_once.with_settings(PUBLIC).settings
    with (
        listen() as listener,
        answering(lambda: settings, listener, with_probes=True),
        httpx.Client(base_url=url_of(listener), trust_env=False, timeout=60) as client,
    ):
        assert client.get("/").status_code == 403
        for path in ("/healthz", "/metrics"):
            assert client.get(path, headers={"Host": "scraped.example"}).status_code == 200


def test_a_large_body_is_refused_though_it_declares_no_length(decided, monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    settings, pieces = decided.settings, [b"id=step:1&label=anomaly&x=", *[b"x" * 1024] * (MOST_BYTES // 1024)]
    with listen() as listener, answering(lambda: settings, listener, with_probes=False):
        for content in (b"".join(pieces), iter(pieces)):
            assert httpx.post(f"{url_of(listener)}/verdicts", content=content, trust_env=False).status_code == 413
    assert not has_verdict(decided)
