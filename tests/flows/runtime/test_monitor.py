"""The monitor and the pages of `serve`, on a real socket but without its children."""

from contextlib import contextmanager

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.samples import SETTINGS, sample_rows


@contextmanager
def monitored(project):
    from flows.runtime.monitor import monitoring
    from flows.runtime.servers import listen, url_of

    with listen() as listener, httpx.Client(base_url=url_of(listener), timeout=60, trust_env=False) as client:
        client.told = []
        with monitoring(project.settings, listener, client.told.append):
            yield client


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").raise_for_status().text)
    return {
        (each.name.removeprefix("cppcoad_"), *(v for k, v in sorted(each.labels.items()) if k != "stream")): each.value
        for family in families
        for each in family.samples
    }


def test_the_metrics_agree_with_the_status(project):
    project.decide(sample_rows(1500, seed=1, shift=2.5))
    project.write("inbox/late.csv", sample_rows(5, seed=2))
    status = project.run("status", "--json").json
    with monitored(project) as client:
        found = samples(client)
        assert client.get("/healthz").json() == {"stream": "default", "ok": True, "urgent": []}
    assert (found["rows_total",], found["backlog_files",], found["healthy",]) == (1500, 1, 1)
    assert found["alarms_total",] == status["metrics"]["alarms"] > 0
    assert found["cdar",] == pytest.approx(status["metrics"]["cdar"])
    for name in ("sfdr", "power"):
        assert found[name, "low"] == pytest.approx(status["metrics"][name])
    drifting = {(row["context"], monitor) for row in status["contexts"] for monitor in row["drift"]}
    assert drifting and drifting == {key[1:] for key, value in found.items() if key[0] == "drift" and value}


def test_what_is_unknown_has_no_sample_and_a_dead_ledger_still_gets_an_answer(project):
    project.decide(sample_rows(100, seed=1).drop(columns="attack"))
    with monitored(project) as client:
        assert not {"sfdr", "power"} & {key[0] for key in samples(client)}
        (project.settings.home / "ledger.db").write_bytes(b"damaged" * 1000)
        found, health = samples(client), client.get("/healthz")
    assert (found["ledger_up",], found["healthy",]) == (0, 0) and ("rows_total",) not in found
    assert health.status_code == 503 and "ledger" in health.json()["urgent"][0]


def test_settings_that_break_are_told_by_the_last_good_ones(project, webhook, monkeypatch):
    from filelock import FileLock

    from flows.runtime.monitor import Monitor

    monkeypatch.setenv("CPPCOAD_OVERRIDES", "[]")
    file, told = project.folder / "cppcoad.yaml", []
    file.write_text(good := SETTINGS + "alerts: {webhook: '${HOOK}'}\n")
    monitor = Monitor(project.settings, told.append)
    with FileLock(project.settings.stream_home / "serve.lock"):
        for text in (good, good + "alpha: 2", good + "alpha: 2", good):
            file.write_text(text)
            monitor.tick()
    assert webhook.problems == ["failure settings open", "failure settings cleared"]
    assert len(told) == 2 and "Unknown setting 'alpha'" in told[0]
