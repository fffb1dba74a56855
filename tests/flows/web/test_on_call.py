"""The pages for the person on call: what is wrong now, the fleet, an incident, and finding things."""

import re
import signal

import pandas as pd
import pytest

from tasks.operations.health.runs import watched_run
from tasks.stream.detection.holding import quarantined_files
from tests.browser import chromium, visit
from tests.flows.web.test_pages import HOSTILE, page
from tests.samples import Project, sample_rows
from tests.series_samples import at, metrics, troubled_fleet
from tests.serving import serving
from tests.tasks.report.pages import element, page_of, words


def numbers(markup):
    return list(map(int, re.findall(r"Incident (\d+)", markup)))


def test_the_front_page_and_the_report_lead_with_every_open_incident_worst_first(console, decided_fleet, fleet):
    for text in (page(console(decided_fleet), "/"), page_of(fleet)):
        now = element(text, "now")
        assert text.index('id="now"') < text.index('id="health"') and "Nothing needs attention" not in text
        assert numbers(now)[:2] == [8, 10] and numbers(now)[2:] in ([7, 9, 11], [9, 7, 11])
        assert re.search(r"web-1 cpu 9\d\.\d 4\d[.\d]* to 5\d[.\d]* 2026-01-20 10:00 3 days 14 h", words(now))
        assert re.search(r"web-1 disk 2,0[67]\d,\d00,000 2,04\d,\d00,000 to", words(now))
        assert "web-2 silence no rows last row 2026-01-21 06:45 2026-01-21 07:00" in words(now)
    assert "has 5 open incidents. Its pipeline" in decided_fleet.run("status").stdout


def test_the_range_before_is_that_of_the_newest_rows_hour(console, cppcoad, tmp_path):
    project, rows = Project(tmp_path, cppcoad), metrics(9, "15min", swing=30).reset_index()
    rows.loc[rows["time"] >= at(7, "12:00"), "cpu"] += 25
    project.write("history.csv", rows[rows["time"] < at(7)])
    assert project.run("init", "history.csv", "--time=time").exit_code == project.run("train").exit_code == 0
    project.decide(rows[rows["time"] >= at(7)])
    client = console(project)
    assert re.search(r"cpu 4\d\.\d 1\d\.\d to 2\d\.\d", words(element(page(client, "/"), "now")))
    assert client.post("/incidents/1/accept").status_code == 303 and "No incident is open" in page(client, "/")


def test_an_incident_says_what_since_when_whether_it_goes_on_and_who_else(console, decided_fleet):
    client = console(decided_fleet)
    lasting = page(client, "/incidents/7")
    standing = words(element(lasting, "standing"))
    assert "Since 2026-01-20 10:00 Europe/Berlin" in standing and re.search(r"Yes. cpu is 9\d", standing)
    assert "Last row 2026-01-24 00:45" in standing and "also has incident 11 open" in standing
    assert re.search(r"Last alarm 2026-01-2\d \d\d:\d\d", standing)
    charts = [element(lasting, f"metric-{place}") for place in (1, 2)]
    assert [words(chart).split()[:2] for chart in charts] == [["cpu", "away"], ["latency", "back"]]
    assert all(">Jan 24<" in chart and 'class="trace blue"' in chart for chart in charts)

    outage = page(client, "/incidents/4")
    assert "No. It has recovered." in words(outage) and 'id="accept"' not in outage
    assert re.findall(r'<li><a href="/incidents/(\d+)', element(outage, "others")) == ["1", "2", "3", "5", "6"]
    assert re.search(">Jan 2[34]<", outage) and not re.search(">Jan 2[34]<", page(client, "/incidents/4?span=around"))
    assert "The newest of any entity is of 2026-01-24 00:45" in words(silence := page(client, "/incidents/8"))
    assert 'class="trace blue"' in silence and 'action="/verdicts"' not in silence


def test_under_algorithm_1_the_pages_name_each_metric_and_say_what_is_not_followed(console, trained_fleet, tmp_path):
    project = trained_fleet.copy(tmp_path / "first").with_settings("series.algorithm=1", "workspace=other")
    assert project.run("train").exit_code == 0
    rows = troubled_fleet()[1]
    project.decide(rows[rows["time"] <= at(15, "10:00")])
    client = console(project)
    now = element(page(client, "/"), "now")
    assert "Under algorithm 1" in now and re.search(r"web-1 cpu 9\d", words(now))
    text = page(client, re.search(r"(/incidents/\d+)(?:(?!</tr>).)*web-1", now, re.DOTALL)[1])
    assert [words(element(text, f"metric-{place}")).split()[0] for place in (1, 2)] == ["cpu", "latency"]
    assert "Yes. Its last row alarmed." in words(text)


def test_an_outage_of_the_fleet_is_one_upright_stripe(console, decided_fleet):
    client = console(decided_fleet)
    text = page(client, "/fleet")
    stripe = re.findall(r'<rect class="fault closed" x="(.*?)" width="(.*?)"', text)
    assert stripe == [("10.02%", "2.30%")] * 6 and '"most-at-once">6<' in text
    assert re.findall(r"entity=([\w-]+)", text) == ["db", "db-2", *(f"web-{number}" for number in range(1, 6))]
    assert "4 of 7 entities" in page(client, "/fleet?span=24h") and "1 of 2 entities" in page(
        client, "/fleet?entity=DB"
    )


def test_filters_count_match_parts_and_tell_a_typo_from_a_quiet_host(console, decided_fleet):
    client = console(decided_fleet)
    recent = page(client, "/incidents?since=24h")
    assert numbers(recent) == [11, 10, 9, 8, 7] and "5 match." in recent
    assert numbers(page(client, "/incidents?entity=WEB-1")) == [11, 7, 1]
    assert "9 match. 5 entities with" in words(page(client, "/incidents?entity=eb-"))
    assert "Did you mean web-" in words(page(client, "/incidents?entity=wbe-1"))
    assert "db-2 has had none. Its last row is of 2026-01-24 00:45" in words(page(client, "/incidents?entity=db-2"))
    assert '<option value="db-2">' in recent and 'href="/incidents?entity=web-3"' in recent
    # The outage ended at 15:45 on Berlin's clocks.
    assert [len(numbers(page(client, f"/incidents?since=2026-01-19 {clock}"))) for clock in ("15:30", "16:00")] == [
        11,
        5,
    ]


def test_the_search_box_finds_incidents_entities_steps_and_every_decision_of_an_id(console, decided_fleet, project):
    client = console(decided_fleet)
    for text, path in [
        ("4", "/incidents/4"),
        ("incident 4", "/incidents/4"),
        ("400", "/decisions/400"),
        ("step:1,995", "/decisions/1995"),
        ("web-1", "/incidents?entity=web-1"),
        ("b-3", "/incidents?entity=web-3"),
    ]:
        assert client.get("/search", params={"q": text}).headers["location"] == path
    assert client.get("/decisions?id=4").headers["location"] == "/decisions/4"
    assert page(client, "/search?q=web").count('href="/incidents?entity=web-') == 5
    missing = page(client, "/search?q=wbe-1", 404)
    assert 'name="q"' in missing and "Did you mean" in missing and page(client, "/search?q=step:99999", 404)

    project.decide(*(sample_rows(3, seed).assign(id=["a", "b", str(seed)]) for seed in (1, 2, 3)))
    client = console(project)
    assert client.get("/search?q=a").headers["location"] == "/decisions/7"
    assert re.findall(r"/decisions/(\d+)", element(page(client, "/decisions/7"), "namesakes")) == ["4", "1"]
    assert "namesakes" not in page(client, "/decisions/9")


def test_any_name_stays_text_is_shown_whole_and_can_be_retired(console, fleet):
    name, client = f"{HOSTILE} {'long-' * 30}end", console(fleet)
    rows = troubled_fleet(20)[1].loc[lambda rows: rows["time"] >= at(19)]
    assert fleet.run("entity", "rename", "web-1", name).exit_code == 0
    fleet.decide(rows.replace({"host": {"web-1": name}}))
    for path in ("/", "/fleet", "/incidents", "/incidents?entity=img", "/incidents/7", "/search?q=e"):
        text = page(client, path)
        assert "<img src=x" not in text and f"{'long-' * 30}end</bdi>" in text, path
    assert client.post("/fleet/retire", data={"entity": name, "reason": HOSTILE}).status_code == 303
    text = page(client, "/incidents/7")
    assert "<img src=x" not in text and "The entity was retired" in text and "<img src=x" not in page_of(fleet)


def test_accepting_during_a_batch_changes_nothing_and_says_so(console, fleet, monkeypatch):
    monkeypatch.setattr("flows.web.pages.incidents._PATIENCE", 0.01)
    with fleet.ledger.locked():
        answer = console(fleet).post("/incidents/7/accept")
    assert answer.status_code == 503 and "Try again" in answer.text and fleet.ledger.state().open_incidents == 5


@pytest.mark.parametrize("way", ["the copy", "the original"])
def test_correcting_a_quarantined_file_clears_the_warning(console, project, way):
    client, rows = console(project), sample_rows(50, seed=1)
    project.decide(project.write("day.csv", rows.rename(columns={"load": "lod", "delay": "dely", "port": "prt"})))
    project.decide(project.write("day.csv", sample_rows(50, seed=2)))
    (copy,) = quarantined_files(project.settings)
    assert f"<code>{copy}</code>" in element(page(client, "/"), "health")
    if way == "the copy":
        rows.to_csv(copy, index=False)
        assert project.run("resend").exit_code == 0
    else:
        project.decide(project.write("day.csv", rows))
        assert (copy.parent.with_name("dropped") / copy.name).exists()
    assert "quarantined" not in element(page(client, "/"), "health") and project.ledger.state().step == 100


def test_a_run_on_named_files_counts_as_the_last_run(console, project, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("time.time", lambda: 1_700_000_000)
        with watched_run(project.settings, "detect"):
            pass
    assert "detect last ran at 2023-11-14" in page(console(project), "/")
    with watched_run(project.settings, "detect_files"):
        pass
    assert f"detect last ran at {pd.Timestamp.now('UTC'):%Y}" in page(console(project), "/")


@pytest.mark.slow
@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_night_on_call_in_a_browser_under_serve(trained_fleet, tmp_path, webhook, database, request):
    project = trained_fleet.copy(tmp_path / "served")
    if database == "postgresql":
        project = project.with_settings(f"stores.ledger={request.getfixturevalue('empty_postgres')}", "workspace=other")
        assert project.run("train").exit_code == 0
    project.write("inbox/week.csv", troubled_fleet()[1])
    overrides = (
        "alerts.webhook=${HOOK}",
        "schedule.detect=10s",
        "schedule.retrain=null",
        "sources.stream.settle_seconds=0",
    )
    with serving(project.with_settings(*overrides)) as served, chromium() as browser:
        served.until(lambda: "week.csv" in served.told)
        seen = visit(browser, url := served.addresses["console"].rstrip("/"))
        tab = seen.page
        assert tab.title().startswith("5 open incidents")
        paths = ("/", "/fleet", "/incidents", "/incidents/7", "/incidents/8", "/incidents/11", "/search?q=web")
        for width, scheme, paper in ((390, "dark", "rgb(17, 22, 29)"), (1200, "light", "rgb(245, 247, 249)")):
            tab.set_viewport_size({"width": width, "height": 800})
            tab.emulate_media(color_scheme=scheme)
            for path in paths:
                tab.goto(url + path)
                assert tab.evaluate("document.documentElement.scrollWidth") == width, path
                assert tab.evaluate("getComputedStyle(document.body).backgroundColor") == paper
            tab.goto(f"{url}/incidents/11")
            assert tab.locator("#values td.n bdi").first.evaluate("number => number.getClientRects().length") == 1

        tab.get_by_role("link", name="Fleet", exact=True).click()
        tab.locator('.lane a[href="/incidents/9"] rect').click()
        assert tab.locator("#metric-1 .plot path.trace").bounding_box()["width"] > 900
        tab.get_by_role("button", name="Anomaly").click()
        tab.locator("#verdict").get_by_text("anomaly").wait_for()
        tab.get_by_label("Why, for the record").fill("a planned load")
        tab.get_by_role("button", name="Accept").click()
        tab.locator("#going-on").get_by_text("a planned load").wait_for()
        served.until(lambda: any("a planned load" in each["text"] for each in webhook.accepted))

        tab.get_by_label("Search").fill("web-2")
        tab.keyboard.press("Enter")
        tab.get_by_role("link", name="Incident 8").click()
        tab.get_by_role("button", name="Retire").click()
        tab.get_by_text("The entity was retired").wait_for()
        tab.get_by_role("link", name="Now").click()
        tab.get_by_role("heading", name="3 open incidents").wait_for()
        assert seen.errors == [] and all(each.startswith(url) for each in seen.requests)
        served.process.send_signal(signal.SIGINT)
        assert served.ended() == 0
    assert project.run("audit", "verify").exit_code == project.run("audit", "replay").exit_code == 0
